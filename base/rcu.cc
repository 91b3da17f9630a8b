#include "base/rcu.h"

#include <urcu/urcu-bp.h>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

namespace hotrapfs::rcu {
namespace {

// ThreadSanitizer cannot see liburcu's barriers, so it is told what they guarantee.
#ifdef __SANITIZE_THREAD__
char grace_period;
void NoteReaderLeft() { __tsan_release(&grace_period); }
void NoteReadersGone() { __tsan_acquire(&grace_period); }
#else
void NoteReaderLeft() {}
void NoteReadersGone() {}
#endif

}  // namespace

ReadSection::ReadSection() { urcu_bp_read_lock(); }

ReadSection::~ReadSection() {
  NoteReaderLeft();
  urcu_bp_read_unlock();
}

void Synchronize() {
  urcu_bp_synchronize_rcu();
  NoteReadersGone();
}

}  // namespace hotrapfs::rcu
