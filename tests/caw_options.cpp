// For test_embedding.py: the same series under each kind of model. A line each has nu, the mean
// log-likelihood and two days' forecasts; the last has the decomposition.
#include <cstdio>
#include <iostream>
#include <pycaw/factor_caw.hpp>

void print(const double* entries, pycaw::Index count) {
  for (pycaw::Index i = 0; i < count; ++i) std::printf("%.17g ", entries[i]);
}

int main() {
  using namespace pycaw;
  std::vector<double> entries;
  for (double entry; std::cin >> entry;) entries.push_back(entry);
  const MatrixSeries days{entries.data(), Index(entries.size()) / 4, 2};
  for (const CawSpec& spec :
       {CawSpec{1, 1, Form::scalar, Intercept::full}, CawSpec{1, 1, Form::full, Intercept::full},
        CawSpec{1, 1, Form::diagonal, Intercept::target},
        CawSpec{0, 1, Form::diagonal, Intercept::diagonal, Initial::mean, false, {1, 5}}}) {
    const CawFit fit(days, {spec, /*n_starts=*/1});
    std::printf("%.17g %.17g ", fit.nu(), fit.mean_loglik());
    for (const Matrix& day : fit.forecast(2)) print(day.data(), day.size());
    std::puts("");
  }
  const FactorDecomposition parts(days, 2);
  print(parts.eigenvalues().data(), 2);
  print(parts.loadings().data(), 4);
  print(parts.mean().data(), 4);
}
