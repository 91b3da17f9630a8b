#include "objstore/rows/digest.h"

#include <openssl/evp.h>

#include <cstdlib>

#include "base/log.h"

namespace hotrapfs::objstore {

Digest Sha256(std::string_view bytes) {
  // Finding the algorithm takes a global lock, and as long as hashing a small file.
  static const EVP_MD* const algorithm = EVP_MD_fetch(nullptr, "SHA256", nullptr);
  Digest digest{};
  auto* const out = reinterpret_cast<unsigned char*>(digest.data());
  if (EVP_Digest(bytes.data(), bytes.size(), out, nullptr, algorithm, nullptr) != 1) {
    log::Error("OpenSSL cannot compute SHA-256");
    std::abort();  // a wrong digest would let one file's bytes stand for another's
  }
  return digest;
}

}  // namespace hotrapfs::objstore
