// What the Blend forecaster takes from one day's n x d intraday returns R.
#pragma once

#include "pycaw/common.hpp"

namespace pycaw::detail {

using Returns = Eigen::Map<const Matrix>;
using RowIn = Eigen::Map<const Eigen::Array<double, 1, Eigen::Dynamic>>;
using RowOut = Eigen::Map<Eigen::Array<double, 1, Eigen::Dynamic>>;

// The rows that sum_intraday writes, each with a column an asset and a last one for the portfolio.
enum IntradaySum { kWithPortfolio, kSquares, kLateSquares, kAbsolute, kIntradaySums };

// Sums over the day, for the assets and for the portfolio that holds `weights`: of products with
// the portfolio, of squares, of the second half's squares, and of absolute values. `activity` gets
// each interval's sum over the assets of squares times `per_variance`.
inline void sum_intraday(const Returns& r, const RowIn& weights, const RowIn& per_variance,
                         double* sums, double* activity) {
  const Index n = r.rows(), d = r.cols();
  Eigen::Map<Matrix> out(sums, kIntradaySums, d + 1);
  out.setZero();
  for (Index t = 0; t < n; ++t) {
    const auto row = r.row(t).array();
    const double portfolio = (row * weights).sum();
    const Index squares = t < n / 2 ? kSquares : kLateSquares;
    activity[t] = (row.square() * per_variance).sum();
    out.row(kWithPortfolio).head(d).array() += portfolio * row;
    out.row(squares).head(d).array() += row.square();
    out.row(kAbsolute).head(d).array() += row.abs();
    out(kWithPortfolio, d) += portfolio * portfolio;
    out(squares, d) += portfolio * portfolio;
    out(kAbsolute, d) += std::abs(portfolio);
  }
  out.row(kSquares) += out.row(kLateSquares);
}

struct RobustResiduals {
  RowIn scale, market, hedged_betas, variances, targets;
  const double* interval_weights;
  double limit;
};

// Writes the returns, times `scale` and less `hedged_betas` times the market's, weighted by
// interval and cut at `limit` root mean squares. Each column's squares then sum to its target, or
// to less if the returns explain only part of its variance.
inline void robust_residuals(const Returns& r, const RobustResiduals& how, double* rows) {
  const Index n = r.rows(), d = r.cols();
  using Row = Eigen::Array<double, 1, Eigen::Dynamic>;
  Row plain = Row::Zero(d), weighted = Row::Zero(d), kept = Row::Zero(d);
  for (Index t = 0; t < n; ++t) {
    RowOut row(rows + t * d, d);
    row = r.row(t).array() * how.scale;
    const double market = (row * how.market).sum();
    row -= market * how.hedged_betas;
    plain += row.square();
    row *= how.interval_weights[t];
    weighted += row.square();
  }
  const Row bound = how.limit * (weighted / double(n)).sqrt();
  for (Index t = 0; t < n; ++t) {
    RowOut row(rows + t * d, d);
    row = row.min(bound).max(-bound);
    kept += row.square();
  }
  const Row wanted = how.targets * (plain / how.variances).min(1.0);
  const Row factor = (kept > 0).select(wanted.sqrt() / kept.sqrt(), 0.0);
  for (Index t = 0; t < n; ++t) RowOut(rows + t * d, d) *= factor;
}

}  // namespace pycaw::detail
