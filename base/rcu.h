#pragma once

// Read-copy-update, on liburcu's flavour that needs no registration of threads.
namespace hotrapfs::rcu {

// While one exists, nothing that this thread can reach is freed. It takes no lock, and may nest.
// Do not wait for a disk inside one.
class ReadSection {
 public:
  ReadSection();
  ~ReadSection();
  ReadSection(const ReadSection&) = delete;
  ReadSection& operator=(const ReadSection&) = delete;
};

// Waits until every ReadSection that exists now has ended. What was unlinked before the call may
// be freed after it. Never call it inside a ReadSection.
void Synchronize();

}  // namespace hotrapfs::rcu
