# Concordance-assisted learning (Fan, Lu, Song and Zhou, 2017), on plain vectors.
# This file needs base R and stats alone: the Python bridge sources it as it is.

# The sum over i != j of (w_i v_j - w_j v_i) 1(score_i > score_j), in O(n log n).
concordance <- function(index, w, v) {
  ranked <- order(index, method = "radix")
  index <- index[ranked]
  running <- c(0, cumsum(v[ranked]))
  below <- running[findInterval(index, index, left.open = TRUE) + 1]
  above <- running[length(running)] - running[findInterval(index, index) + 1]
  sum(w[ranked] * (below - above))
}

unit_length <- function(direction) {
  size <- sqrt(sum(direction^2))
  if (size > 0) direction / size else replace(direction, 1, 1)
}

tangent_plane <- function(direction) qr.Q(qr(direction), complete = TRUE)[, -1, drop = FALSE]

# Nelder-Mead in the plane tangent to the start, begun afresh with ever smaller simplexes,
# because the objective is a step function on which one simplex stalls.
climb <- function(objective, start, sizes) {
  for (size in sizes) {
    plane <- tangent_plane(start)
    moved <- function(step) unit_length(drop(start + plane %*% step))
    if (ncol(plane) == 1) {
      steps <- seq(-2 * size, 2 * size, length.out = 41)
      best <- steps[which.max(vapply(steps, function(step) objective(moved(step)), 0))]
    } else {
      # optim's first simplex has sides of a tenth of parscale.
      control <- list(fnscale = -1, parscale = rep(10 * size, ncol(plane)), reltol = 1e-6, maxit = 100 * ncol(plane))
      best <- stats::optim(numeric(ncol(plane)), function(step) objective(moved(step)), control = control)$par
    }
    start <- moved(best)
  }
  start
}

# Start from the linear fit and from the two best of the axes and their pairwise diagonals.
best_direction <- function(z, w, v) {
  objective <- function(direction) concordance(drop(z %*% direction), w, v)
  best_of <- function(directions, count) {
    directions[order(-vapply(directions, objective, 0))[seq_len(min(count, length(directions)))]]
  }
  axes <- asplit(rbind(diag(ncol(z)), -diag(ncol(z))), 1)
  if (ncol(z) == 1) {
    return(as.vector(best_of(axes, 1)[[1]]))
  }
  leading <- best_of(axes, 4)
  diagonals <- utils::combn(leading, 2, function(pair) unit_length(pair[[1]] + pair[[2]]), simplify = FALSE)
  linear <- unit_length(drop(crossprod(z, w - v * sum(w) / sum(v))))
  starts <- lapply(c(list(linear), best_of(c(leading, diagonals), 2)), as.vector)
  climbed <- lapply(starts, function(start) climb(objective, start, 0.3))
  climb(objective, best_of(climbed, 1)[[1]], c(0.1, 0.03))
}

# The gradient's terms by row, and the Hessian, of the objective with each indicator replaced by
# pnorm(gap / spread). Rows are sorted, so pairs are taken by their distance apart in the order,
# for as long as they carry weight.
smoothed_derivatives <- function(index, x, w, v, covariance) {
  n <- length(index)
  by_row <- matrix(0, n, ncol(x))
  hessian <- matrix(0, ncol(x), ncol(x))
  per_block <- max(1, min(25, 2e5 %/% n))
  for (first in seq(1, n - 1, by = per_block)) {
    lags <- first:min(first + per_block - 1, n - 1)
    low <- sequence(n - lags)
    high <- low + rep(lags, n - lags)
    apart <- x[high, , drop = FALSE] - x[low, , drop = FALSE]
    spread <- sqrt(pmax(rowSums((apart %*% covariance) * apart), 1e-20))
    gap <- (index[high] - index[low]) / spread
    density <- stats::dnorm(gap)
    pull <- (w[high] * v[low] - w[low] * v[high]) * density / spread
    gradient <- apart * pull
    sums <- rowsum(rbind(gradient, gradient), c(low, high))
    touched <- as.integer(rownames(sums))
    by_row[touched, ] <- by_row[touched, ] + sums
    hessian <- hessian - crossprod(gradient * (gap / spread), apart)
    if (mean(density) < 1e-3) break
  }
  list(by_row = by_row, hessian = hessian)
}

# The unit direction's covariance by induced smoothing: the sandwich of the objective smoothed by
# that same covariance, iterated. The Hessian alone is smoothed more widely, or it would be that of
# the sharp peak that the optimiser found, and the intervals too short.
direction_covariance <- function(z, direction, w, v, cluster, widening = 16, rounds = 2) {
  plane <- tangent_plane(direction)
  index <- drop(z %*% direction)
  ranked <- order(index)
  x <- z[ranked, , drop = FALSE] %*% plane
  covariance <- diag(ncol(plane)) / length(index)
  for (round in seq_len(rounds)) {
    smoothed <- function(factor) smoothed_derivatives(index[ranked], x, w[ranked], v[ranked], factor * covariance)
    curvature <- eigen(smoothed(widening)$hessian, symmetric = TRUE)
    sizes <- pmax(abs(curvature$values), 1e-8 * max(abs(curvature$values)), 1e-300)
    bread <- curvature$vectors %*% (t(curvature$vectors) / sizes)
    centred <- scale(smoothed(1)$by_row, scale = FALSE)
    covariance <- bread %*% crossprod(rowsum(centred, cluster[ranked])) %*% bread
  }
  plane %*% covariance %*% t(plane)
}

# The observed index that maximises the total gain from treating everyone above it.
best_threshold <- function(index, gain) {
  ranked <- order(index)
  index <- index[ranked]
  above <- sum(gain) - cumsum(gain[ranked])
  last_of_ties <- which(c(diff(index) > 0, TRUE))
  ranked[last_of_ties[which.max(above[last_of_ties])]]
}

# `x` is the covariate matrix by columns. `anchor` 0 takes the first covariate, unless it has no
# part in the direction. `sign` is -1 where less is better.
fit_concordance <- function(x, a, y, propensity, baseline, weights, cluster,
                            doubly_robust, anchor, sign, cost, errors) {
  x <- matrix(x, length(y))
  contrast <- (a - propensity) * (y - baseline) / (propensity * (1 - propensity))
  v <- weights * if (doubly_robust) a / propensity else 1
  w <- weights * sign * contrast

  centred <- sweep(x, 2, colMeans(x))
  spread <- sqrt(colMeans(centred^2))
  spread[spread == 0] <- 1
  shape <- eigen(crossprod(sweep(centred, 2, spread, "/")) / nrow(x), symmetric = TRUE)
  kept <- shape$values > 1e-11
  vectors <- shape$vectors[, kept, drop = FALSE]
  whiten <- vectors %*% (diag(sum(kept)) / sqrt(shape$values[kept])) / spread
  if (all(kept)) whiten <- whiten %*% t(vectors)
  z <- centred %*% whiten

  direction <- best_direction(z, w, v)
  loadings <- drop(whiten %*% direction)
  strength <- abs(loadings * spread)
  if (anchor == 0) anchor <- if (strength[[1]] > 1e-8) 1 else which.max(strength)
  if (strength[[anchor]] < 1e-12) stop("The anchor plays no part in CAL's index. Name another anchor.", call. = FALSE)
  coef <- loadings / loadings[[anchor]]
  side <- if (loadings[[anchor]] > 0) 1 else -1
  index <- drop(x %*% coef)
  threshold <- index[[best_threshold(side * index, w - weights * cost)]]
  # That is one patient's own index, so it is moved just past them, lest rounding decide their arm in a prediction.
  threshold <- threshold + side * 1e-12 * max(abs(x) %*% abs(coef))

  treat <- side * (index - threshold) > 0
  chance <- ifelse(a == 1, propensity, 1 - propensity)
  outcome <- baseline + (a == treat) * (y - baseline) / chance - sign * cost * treat
  value <- sum(weights * outcome) / sum(weights)
  covariance <- matrix(0, ncol(x), ncol(x))
  if (errors && ncol(z) > 1) {
    carry <- (whiten - outer(coef, whiten[anchor, ])) / loadings[[anchor]]
    covariance <- carry %*% direction_covariance(z, direction, w, v, cluster) %*% t(carry)
  }
  list(
    coef = coef, covariance = as.vector(covariance), threshold = threshold, side = side, value = value,
    value_error = sqrt(sum(rowsum(weights * (outcome - value), cluster)^2)) / sum(weights)
  )
}
