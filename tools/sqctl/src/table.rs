//! Columns of ASCII text.

use std::ops::Range;

/// The heads and then each row, with the columns in `numbers` aligned to the right.
pub fn lines<const N: usize>(
    heads: [&str; N],
    numbers: Range<usize>,
    rows: &[[String; N]],
) -> Vec<String> {
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].len()).fold(heads[column].len(), usize::max)
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
            if numbers.contains(&column) {
                format!("{cell:>width$}")
            } else {
                format!("{cell:width$}")
            }
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    std::iter::once(&heads.map(String::from)).chain(rows).map(line).collect()
}
