// The model of Shen, Yao and Li, from daily matrices to forecasts, as `pycaw.FactorCAW` has it.
//
//   pycaw::FactorCawFit fit({entries, n_days, n_assets}, /*n_factors=*/3);
//   fit.update(today);
//   const pycaw::Matrix tomorrow = fit.forecast()[0];
#pragma once

#include <optional>
#include <vector>

#include "pycaw/caw_fit.hpp"
#include "pycaw/decomposition.hpp"

namespace pycaw {

// It keeps no pointer to the days.
class FactorCawFit {
 public:
  // Without `n_factors`, their number is chosen from the eigenvalues.
  explicit FactorCawFit(const MatrixSeries& days, std::optional<Index> n_factors = {},
                        const CawOptions& options = {})
      : decomposition_(days, n_factors),
        caw_({decomposition_.factors(days).data(), days.days, decomposition_.n_factors()},
             options) {}

  // Takes in the next day, with the same loadings and parameters.
  void update(const MatrixView& day) {
    const Index d = decomposition_.n_assets(), r = decomposition_.n_factors();
    const Matrix checked = detail::checked_day(day, d, caw_.n_days());
    caw_.update({decomposition_.factors({checked.data(), 1, d}).data(), r, r, r, 1});
  }

  // A positive definite matrix for each of the next days.
  std::vector<Matrix> forecast(Index horizon = 1) const {
    std::vector<Matrix> days = caw_.forecast(horizon);
    for (Matrix& day : days) day = decomposition_.rebuild(day);
    return days;
  }

  const FactorDecomposition& decomposition() const { return decomposition_; }
  // The fit to the factors' matrices.
  const CawFit& caw() const { return caw_; }

 private:
  FactorDecomposition decomposition_;
  CawFit caw_;
};

}  // namespace pycaw
