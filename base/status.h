#pragma once

#include <fmt/core.h>

#include <cassert>
#include <cerrno>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

namespace hotrapfs {

// Success, or an errno with a message for people. Stored bytes that fail their checksum or do not
// decode are EBADMSG, which the FUSE layer reports as EIO.
class [[nodiscard]] Status {
 public:
  Status() = default;
  explicit Status(int code, std::string message = {}) : code_(code), message_(std::move(message)) {}

  bool ok() const { return code_ == 0; }
  int code() const { return code_; }
  // The message, or the errno's usual text if none was given.
  std::string message() const;
  // The same failure, with "context: " before its message. Success stays success.
  Status In(std::string_view context) const;
  // Keeps the first of several failures.
  void Update(const Status& other) {
    if (ok()) *this = other;
  }

 private:
  int code_ = 0;
  std::string message_;
};

template <typename... Args>
Status Error(int code, fmt::format_string<Args...> format, Args&&... args) {
  return Status(code, fmt::format(format, std::forward<Args>(args)...));
}

// The failure in `errno`, as "what: reason".
Status ErrnoError(std::string_view what);

// A value, or the failure that prevented it.
template <typename T>
class [[nodiscard]] Result {
 public:
  // Both constructors convert on purpose, so that a function can return either.
  template <typename U = T, typename = std::enable_if_t<std::is_convertible_v<U&&, T>>>
  Result(U&& value) : value_(std::in_place, std::forward<U>(value)) {}  // NOLINT(google-*)
  Result(Status status) : status_(std::move(status)) {                  // NOLINT(google-*)
    assert(!status_.ok());
  }

  bool ok() const { return status_.ok(); }
  int code() const { return status_.code(); }
  const Status& status() const { return status_; }

  T& operator*() & { return value_.value(); }
  const T& operator*() const& { return value_.value(); }
  T&& operator*() && { return std::move(value_).value(); }
  T* operator->() { return &value_.value(); }
  const T* operator->() const { return &value_.value(); }

 private:
  Status status_;
  std::optional<T> value_;
};

}  // namespace hotrapfs

#define RETURN_IF_ERROR(expression)                                                  \
  do {                                                                               \
    if (::hotrapfs::Status failure_ = (expression); !failure_.ok()) return failure_; \
  } while (false)

#define HOTRAPFS_JOIN_TOKENS(a, b) a##b
#define HOTRAPFS_JOIN(a, b) HOTRAPFS_JOIN_TOKENS(a, b)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration
#define ASSIGN_OR_RETURN(target, expression)                                                    \
  auto HOTRAPFS_JOIN(result_, __LINE__) = (expression);                                         \
  if (!HOTRAPFS_JOIN(result_, __LINE__).ok()) return HOTRAPFS_JOIN(result_, __LINE__).status(); \
  target = *std::move(HOTRAPFS_JOIN(result_, __LINE__))
// NOLINTEND(bugprone-macro-parentheses)
