// Loaded into Sherpa, which otherwise spends a quarter of its time in printf. The text is the same.
#include <algorithm>
#include <charconv>
#include <locale>

namespace {

struct QuickNumbers : std::num_put<char> {
  iter_type do_put(iter_type out, std::ios_base& stream, char fill, double value) const override {
    using ios = std::ios_base;
    const auto style = ios::floatfield | ios::showpos | ios::showpoint | ios::uppercase;
    if ((stream.flags() & style) == ios::scientific && stream.width() == 0) {
      char text[64];
      const auto [end, error] = std::to_chars(
          text, text + sizeof text, value, std::chars_format::scientific, stream.precision());
      if (error == std::errc()) return std::copy(text, end, out);
    }
    return std::num_put<char>::do_put(out, stream, fill, value);
  }
};

const std::locale replaced = std::locale::global({std::locale::classic(), new QuickNumbers});

}  // namespace
