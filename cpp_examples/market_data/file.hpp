// Getting a feed out of a file, plain or gzipped. A real day is many gigabytes, so it is mapped
// from a disk and never read into memory.
#pragma once

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdexcept>
#include <string>
#include <string_view>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <system_error>
#include <unistd.h>

namespace file {

using Bytes = std::string_view;

constexpr size_t kMostMibInRam = 32;

// What `bytes` are, if they are a well-known wrapping. Else empty.
inline std::string wrapping(Bytes bytes) {
  using namespace std::string_view_literals;
  constexpr struct {
    const char *name;
    Bytes magic;
    size_t at = 0;
  } known[] = {{"gzip", "\x1f\x8b"},
               {"zstd", "\x28\xb5\x2f\xfd"},
               {"zstd", "\x50\x2a\x4d\x18"},
               {"xz", "\xfd\x37zXZ\0"sv},
               {"bzip2", "BZh"},
               {"lz4", "\x04\x22\x4d\x18"},
               {"compress (.Z)", "\x1f\x9d"},
               {"zip", "PK\x03\x04"},
               {"7z", "7z\xbc\xaf"},
               {"tar", "ustar", 257},
               {"pcap", "\xd4\xc3\xb2\xa1"},
               {"pcap", "\xa1\xb2\xc3\xd4"},
               {"pcap", "\x4d\x3c\xb2\xa1"},
               {"pcap", "\xa1\xb2\x3c\x4d"},
               {"pcapng", "\n\r\r\n"}};
  // ITCH starts with a zero, and none of these does.
  for (const auto &[name, magic, at] : known)
    if (bytes.size() > at && bytes[0] != 0 && bytes.substr(at, magic.size()) == magic) return name;
  return "";
}

// Maps all of a file for the life of the process.
inline Bytes map(int fd) {
  struct stat info;
  if (fd < 0 || fstat(fd, &info) != 0) throw std::system_error(errno, std::generic_category());
  if (!S_ISREG(info.st_mode)) throw std::runtime_error("not a regular file");
  if (info.st_size == 0) return {};
  const void *const start = mmap(nullptr, info.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
  if (start == MAP_FAILED) throw std::system_error(errno, std::generic_category());
  return {static_cast<const char *>(start), static_cast<size_t>(info.st_size)};
}

// Copies `source` to a file in $TMPDIR or /var/tmp that has no name, and so goes with the process.
inline int spool(int source) {
  const char *const chosen = std::getenv("TMPDIR");
  const std::string directory = chosen && *chosen ? chosen : "/var/tmp";
  const auto fail = [&](const std::string &why) {
    throw std::runtime_error("cannot unpack it in " + directory + ": " + why +
                             "; set TMPDIR to a directory on a disk with room");
  };
  std::string name = directory + "/market_data-XXXXXX";
  struct statfs system = {};
  const int fd = mkstemp(name.data());
  if (fd < 0 || unlink(name.c_str()) != 0 || fstatfs(fd, &system) != 0) fail(std::strerror(errno));
  const bool in_ram = system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC;
  std::signal(SIGXFSZ, SIG_IGN); // So that passing `ulimit -f` is an error like a full disk.
  std::printf("feed: unpacking in %s\n", directory.c_str());
  std::fflush(stdout);

  char buffer[1 << 16];
  size_t total = 0;
  for (ssize_t length; (length = read(source, buffer, sizeof buffer)) != 0;) {
    if (length < 0) throw std::system_error(errno, std::generic_category());
    if ((total += length) > kMostMibInRam << 20 && in_ram)
      fail("that is in RAM, and the feed has over " + std::to_string(kMostMibInRam) + " MiB");
    for (ssize_t at = 0, written; at < length; at += written)
      if ((written = write(fd, buffer + at, length - at)) < 0) fail(std::strerror(errno));
  }
  return fd;
}

// Runs the system's gzip on `archive`, and gives the file that holds the result.
inline int gunzip(int archive) {
  int ends[2], status = -1;
  if (pipe2(ends, O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category());
  const pid_t gzip = fork();
  if (gzip < 0) throw std::system_error(errno, std::generic_category());
  if (gzip == 0) {
    if (dup2(archive, STDIN_FILENO) >= 0 && dup2(ends[1], STDOUT_FILENO) >= 0)
      execlp("gzip", "gzip", "-dc", nullptr);
    _exit(127);
  }
  close(ends[1]);
  const int fd = spool(ends[0]);
  close(ends[0]);
  waitpid(gzip, &status, 0);
  if (!WIFEXITED(status)) throw std::runtime_error("gzip was killed");
  if (WEXITSTATUS(status) == 127)
    throw std::runtime_error("cannot run gzip to unpack it: install gzip, or put it on the PATH");
  // A warning counts too: what gzip skips as trailing garbage may be a damaged member.
  if (status != 0) throw std::runtime_error("the gzip archive is truncated or corrupt");
  return fd;
}

// What the file at `path` holds, unpacked if it is gzipped.
inline Bytes load(const char *path) {
  int fd = open(path, O_RDONLY | O_NONBLOCK);
  Bytes bytes = map(fd);
  const bool gzipped = wrapping(bytes) == "gzip";
  if (gzipped) {
    const int archive = fd;
    bytes = map(fd = gunzip(archive));
    close(archive);
  }
  close(fd);
  if (const std::string kind = wrapping(bytes); !kind.empty())
    throw std::runtime_error("this is " + kind + (gzipped ? " inside gzip" : "") +
                             ", not ITCH: extract the feed from it first");
  return bytes;
}

} // namespace file
