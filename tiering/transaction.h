#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "base/status.h"
#include "tiering/object_id.h"

namespace hotrapfs::tiering {

// Writes many objects straight into a table of their own, past the log. Use it without holding a
// transaction, on one thread at a time. The objects exist once a transaction that adopts the
// writer commits; otherwise its table is removed.
class BulkWriter {
 public:
  virtual ~BulkWriter() = default;

  // From 1 to kMaxObjectBytes bytes.
  virtual Result<ObjectId> Add(std::string_view bytes) = 0;
  // Makes the table durable.
  virtual Status Finish() = 0;
};

// One atomic change to rows and objects. Only one exists at a time, so what Engine::Get returns
// cannot change under its holder; Get does not see the transaction's own changes. Never wait for
// the slow disk or for space while holding one. Destroying it uncommitted changes nothing.
class Transaction {
 public:
  // Keep each transaction below about this many bytes of rows and objects.
  static constexpr uint64_t kSoftLimitBytes = 768 * kKiB;

  virtual ~Transaction() = default;

  // Keys that start with '!' are the engine's.
  virtual void Put(std::string_view key, std::string_view value) = 0;
  virtual void Delete(std::string_view key) = 0;

  // From 1 to kMaxObjectBytes bytes.
  virtual ObjectId Add(std::string_view bytes) = 0;
  // Takes every object of a finished writer, which may be empty. At most once.
  virtual void Adopt(std::unique_ptr<BulkWriter> writer) = 0;
  // The object must not be pinned. It may be one that this transaction adds.
  virtual void Remove(ObjectId id) = 0;
  // Brings back a removed object that a snapshot still needs. Commit gives ESTALE if it has gone
  // meanwhile. Not in a transaction that adopts a writer, or that removes the same object.
  virtual void Revive(ObjectId id) = 0;
  // A pinned object stays on the fast tier. Pins do not nest.
  virtual void Pin(ObjectId id, uint32_t size_bytes) = 0;
  virtual void Unpin(ObjectId id, uint32_t size_bytes) = 0;

  // The change, such as one to access times, is not worth waking the slow disk for a safepoint.
  virtual void MarkMinor() = 0;

  // Visible on return; durable after Engine::Sync, or by itself within about a second. The
  // transaction stays exclusive until it is destroyed, and commits only once.
  virtual Status Commit() = 0;
};

}  // namespace hotrapfs::tiering
