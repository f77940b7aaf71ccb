#define ZLIB_CONST
#include <fmt/format.h>
#include <zlib.h>

#include <array>
#include <memory>

#include "kernels/base/interrupt.hpp"
#include "src/data/formats/format.hpp"
#include "src/data/formats/inflate.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::string_view kGzipMark = "\x1F\x8B\x08";
/// zlib's windowBits for the largest window, with either a zlib or a gzip header.
constexpr int kAnyStream = 15 + 32;
/// A stream that unpacks to more bytes than this is measured before it is stored, so that a stream
/// beyond the limit takes little memory.
constexpr std::size_t kKeptUnmeasured = std::size_t{64} << 20;

/// Calls `use` on each unpacked block. Returns false if the stream is damaged or cut short.
template <class Use>
bool for_each_block(std::string_view bytes, const Use& use) {
  z_stream stream{};
  if (inflateInit2(&stream, kAnyStream) != Z_OK) throw std::bad_alloc();
  const std::unique_ptr<z_stream, int (*)(z_streamp)> owner(&stream, inflateEnd);
  stream.next_in = reinterpret_cast<const Bytef*>(bytes.data());
  stream.avail_in = static_cast<uInt>(bytes.size());
  std::array<char, 1 << 14> block;  // NOLINT(cppcoreguidelines-pro-type-member-init): zlib fills it
  while (true) {
    poll_interrupt();
    stream.next_out = reinterpret_cast<Bytef*>(block.data());
    stream.avail_out = block.size();
    const int status = inflate(&stream, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END) return false;
    use(std::string_view(block.data(), block.size() - stream.avail_out));
    if (status == Z_OK) continue;
    if (!bytes.substr(bytes.size() - stream.avail_in).starts_with(kGzipMark)) return true;
    inflateReset(&stream);
  }
}

}  // namespace

std::optional<std::string> inflated(std::string_view bytes, std::size_t limit,
                                    const std::string& name) {
  std::string result;
  std::size_t size = 0;
  const bool whole = for_each_block(bytes, [&](std::string_view block) {
    if ((size += block.size()) > limit)
      throw InputError(fmt::format("{} unpacks to more than the limit of {} GiB; split it", name,
                                   kMaxLogBytes >> 30));
    if (size <= kKeptUnmeasured) result += block;
  });
  if (!whole) return std::nullopt;
  if (size <= kKeptUnmeasured) return result;
  result.clear();
  result.reserve(size);
  for_each_block(bytes, [&](std::string_view block) { result += block; });
  return result;
}

std::optional<Table> read_gzip(Source& source) {
  if (!source.bytes.starts_with(kGzipMark)) return std::nullopt;
  std::optional<std::string> bytes = inflated(source.bytes, kMaxLogBytes, source.name);
  if (!bytes)
    throw InputError(source.name +
                     " is a gzip file that is damaged or cut short; compress it again");
  if (bytes->starts_with(kGzipMark))
    throw InputError(source.name + " is compressed twice; unpack it with gunzip");
  source.bytes = {};
  Table table = parse_table({source.name, std::move(*bytes), source.options});
  table.format += ", in gzip";
  return table;
}

}  // namespace deepcgs::detail
