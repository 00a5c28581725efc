// From ticks to daily matrices, and the CAW likelihood of those. It prints the mean
// log-likelihood, and then its gradient.
#include <cmath>
#include <cstdio>
#include <pycaw/pycaw.hpp>
#include <vector>

namespace {

constexpr int kDays = 20, kAssets = 3, kTrades = 2000;

pycaw::Matrix one_day(int day) {
  const pycaw::Times grid = pycaw::Times::LinSpaced(601, 0, 6000);
  pycaw::Matrix log_prices(grid.size(), kAssets);
  for (int asset = 0; asset < kAssets; ++asset) {
    pycaw::Times times(kTrades);
    pycaw::Vector prices(kTrades);
    double price = 100;
    for (int i = 0; i < kTrades; ++i) {
      times[i] = 3 * i + asset;
      prices[i] = price += 0.1 * std::sin(i * i * (1.0 + asset + 3 * day));  // Stands in for data.
    }
    log_prices.col(asset) = pycaw::previous_tick(times, prices, grid).array().log();
  }
  return pycaw::msrvm(log_prices, /*n_scales=*/4);
}

}  // namespace

int main() {
  std::vector<double> matrices;
  for (int day = 0; day < kDays; ++day) {
    const pycaw::Matrix cov = one_day(day);
    matrices.insert(matrices.end(), cov.data(), cov.data() + cov.size());
  }

  const pycaw::CawLikelihood likelihood({matrices.data(), kDays, kAssets}, {/*p=*/1, /*q=*/1});
  pycaw::CawLikelihood::Workspace workspace;
  const double theta[] = {10, 0.01, 0.01, 0.01, 0.8, 0.8, 0.8, 0.5, 0.5, 0.5};
  double gradient[10];
  std::printf("%.17g\n", likelihood(theta, gradient, workspace));
  for (const double slope : gradient) std::printf("%.17g\n", slope);
}
