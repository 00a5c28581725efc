// Tomorrow's covariance matrix from the factor CAW. It reads the numbers of days, assets and
// factors from standard input, and then the days' matrices, row by row.
#include <cstdio>
#include <iostream>
#include <pycaw/factor_caw.hpp>
#include <string>
#include <vector>

namespace {

std::vector<double> read_entries(pycaw::Index n_days, pycaw::Index n_assets) {
  std::vector<double> entries;
  for (double entry; std::cin >> entry;) entries.push_back(entry);
  const std::string count = std::to_string(entries.size());
  if (!std::cin.eof()) throw pycaw::InputError("what follows " + count + " entries is no number");
  if (double(entries.size()) != double(n_days) * double(n_assets) * double(n_assets))
    throw pycaw::InputError("there are " + count + " entries, not days x assets x assets");
  return entries;
}

}  // namespace

int main() try {
  std::ios::sync_with_stdio(false);
  pycaw::Index n_days, n_assets, n_factors;
  if (!(std::cin >> n_days >> n_assets >> n_factors))
    throw pycaw::InputError("the input must start with the numbers of days, assets and factors");
  const std::vector<double> entries = read_entries(n_days, n_assets);

  const pycaw::FactorCawFit fit({entries.data(), n_days, n_assets}, n_factors);
  if (!fit.caw().converged()) std::cerr << "warning: the fit did not converge\n";
  if (const pycaw::Index repaired = fit.caw().repaired_days())
    std::cerr << "warning: " << repaired << " days' factors were not positive definite\n";

  const pycaw::Matrix tomorrow = fit.forecast()[0];
  for (pycaw::Index i = 0; i < n_assets; ++i)
    for (pycaw::Index j = 0; j < n_assets; ++j)
      std::printf("%.17g%c", tomorrow(i, j), j + 1 < n_assets ? ' ' : '\n');
} catch (const std::exception& error) {
  std::cerr << "error: " << error.what() << '\n';
  return 1;
}
