# Python describes every plot as marks, and this file draws them. Their sizes and shifts are in points.

dashes <- c("-" = 1, "--" = 2, ":" = 3)
markers <- c(o = 19, s = 15, "^" = 17, v = 25, D = 18, x = 4, "<" = 60, ">" = 62)
anchors <- c(left = 0, bottom = 0, center = 0.5, right = 1, top = 1)
key_size <- 0.8

faint <- function(colour, opacity) grDevices::adjustcolor(colour, opacity)

count_lines <- function(text) max(0, lengths(strsplit(text, "\n", fixed = TRUE)))

# A single panel leaves the device's layout alone. Several share one legend, above them all.
draw_figure <- function(figure, ...) {
  if (length(figure$panels) == 1) {
    return(draw_panel(figure$panels[[1]], figure$keys, ...))
  }
  old <- graphics::par(c("mfrow", "cex", "mar", "oma", "mgp"))
  on.exit(graphics::par(old))
  graphics::layout(figure$grid, figure$widths, figure$heights + 1)
  graphics::par(cex = min(0.83, 1.4 / sqrt(length(figure$panels))), mgp = c(2.1, 0.6, 0))
  columns <- key_columns(figure$keys, graphics::par("din")[[1]])
  graphics::par(oma = c(0, 0, key_lines(figure$keys, columns), 0))
  for (panel in figure$panels) {
    graphics::par(mar = rep(0, 4))
    graphics::plot.new() # which tells the panel's size
    graphics::par(new = TRUE)
    draw_panel(panel, list(), ...)
  }
  top <- graphics::grconvertY(1, "ndc")
  draw_keys(figure$keys, columns, graphics::grconvertX(0.5, "ndc"), top, yjust = 1)
}

# The caller's labels and limits override the panel's. The margins change only where its text needs more room.
draw_panel <- function(panel, keys, ...) {
  given <- utils::modifyList(panel[c("xlab", "ylab", "main", "xlim", "ylim")], list(...))
  room <- graphics::par("fin")
  scale <- min(1, room[[1]] / panel$width, room[[2]] / (panel$height + 1))
  columns <- key_columns(keys, room[[1]])
  above <- key_lines(keys, columns) + 0.8 * count_lines(panel$caption)
  margins <- margins_for(panel, given, scale, above)
  if (any(margins != graphics::par("mar"))) {
    old <- graphics::par(mar = margins)
    on.exit(graphics::par(old))
  }
  frame <- list(
    NA, type = "n", xaxs = "i", yaxs = "i", log = if (panel$is_log) "x" else "", axes = panel$has_axes,
    bty = if (identical(panel$yticks$labels, character())) "n" else "l",
    xaxt = if (is.null(panel$xticks)) "s" else "n", yaxt = if (is.null(panel$yticks)) "s" else "n"
  )
  do.call(graphics::plot, utils::modifyList(frame, utils::modifyList(given, list(xlab = "", ylab = "", main = ""))))
  if (panel$has_axes) draw_ticks(panel)
  for (mark in panel$marks) draw_mark(mark, scale)
  line <- graphics::par("mgp")[[1]]
  graphics::title(xlab = given$xlab, line = line + lines_of(given$xlab) - 1)
  graphics::title(ylab = given$ylab, line = max(line, tick_lines(panel)))
  graphics::title(given$main, line = above + 0.5, font.main = 1, cex.main = 1)
  graphics::mtext(panel$caption, adj = 0, line = 0.1, cex = key_size * graphics::par("cex"))
  rise <- 0.8 * count_lines(panel$caption) * graphics::par("csi")
  top <- graphics::grconvertY(graphics::grconvertY(1, "npc", "inches") + rise, "inches")
  draw_keys(keys, columns, graphics::grconvertX(0.5, "nfc"), top, yjust = 0)
}

# A caller's label may be an expression.
lines_of <- function(label) if (is.character(label)) count_lines(label) else length(label)

tick_lines <- function(panel) max(0, graphics::strwidth(panel$yticks$labels, "inches")) / graphics::par("csi") + 1.2

# In lines of text.
margins_for <- function(panel, given, scale, above) {
  line <- graphics::par("mgp")[[1]]
  left <- if (is.null(panel$yticks) || lines_of(given$ylab)) max(line, tick_lines(panel)) else tick_lines(panel)
  needed <- c(line + max(lines_of(given$xlab), 1), left + lines_of(given$ylab), above + lines_of(given$main) + 0.7, 1)
  if (!panel$has_axes) {
    return(c(0.3, 0.3, needed[[3]], 0.3))
  }
  if (any(panel$margins > 0)) {
    return(replace(needed, c(2, 4), 0.5 + scale * panel$margins / 72 / graphics::par("csi")))
  }
  needed[[2]] <- min(needed[[2]], 0.6 * graphics::par("fin")[[1]] / graphics::par("csi"))
  pmax(needed, graphics::par("mar"))
}

draw_ticks <- function(panel) {
  if (length(panel$xticks$at)) {
    graphics::axis(1, panel$xticks$at, panel$xticks$labels, padj = 1, mgp = c(0, -0.1, 0), gap.axis = 0.25)
  }
  if (length(panel$yticks$at)) graphics::axis(2, panel$yticks$at, panel$yticks$labels, las = 1, gap.axis = -1)
}

# What multiplies the device's type, for it to be of so many points.
in_points <- function(size) size / graphics::par("ps") / graphics::par("cex")

draw_mark <- function(mark, scale) {
  up <- function(y) if (isTRUE(mark$in_shares)) graphics::grconvertY(y, "npc") else y
  switch(mark$kind,
    Line = draw_line(mark, scale),
    Band = {
      heights <- c(rep_len(mark$low, length(mark$x)), rev(rep_len(mark$high, length(mark$x))))
      graphics::polygon(c(mark$x, rev(mark$x)), up(heights), col = faint(mark$colour, mark$opacity), border = NA)
    },
    Histogram = graphics::rect(utils::head(mark$edges, -1), up(0), mark$edges[-1], up(mark$heights),
                               col = faint(mark$colour, mark$opacity), border = NA),
    Intervals = draw_intervals(mark),
    Guide = graphics::abline(v = if (mark$is_upright) mark$at, h = if (!mark$is_upright) mark$at,
                             col = mark$colour, lwd = mark$width, lty = dashes[[mark$dash]]),
    Text = draw_text(mark, up(mark$y), scale)
  )
}

draw_line <- function(mark, scale) {
  colour <- faint(mark$colour, mark$opacity)
  if (nzchar(mark$dash)) graphics::lines(mark$x, mark$y, col = colour, lwd = mark$width, lty = dashes[[mark$dash]])
  if (nzchar(mark$marker)) {
    graphics::points(mark$x, mark$y, pch = markers[[mark$marker]], col = colour, bg = colour,
                     cex = in_points(2 * scale * mark$size))
  }
}

draw_intervals <- function(mark) {
  ends <- if (mark$is_upright) mark[c("at", "low", "at", "high")] else mark[c("low", "at", "high", "at")]
  if (length(mark$at)) do.call(graphics::segments, c(unname(ends), col = mark$colour, lwd = 1.5))
}

# It is placed in inches, since an axis may be logarithmic or run downwards.
draw_text <- function(mark, y, scale) {
  style <- list(cex = in_points(scale * mark$size), font = 1 + mark$is_bold)
  size <- vapply(c(graphics::strwidth, graphics::strheight), do.call, 0, c(list(mark$text, "inches"), style))
  at <- c(graphics::grconvertX(mark$x, to = "inches"), graphics::grconvertY(y, to = "inches"))
  middle <- at + scale * c(mark$shift, mark$rise) / 72 + (0.5 - anchors[c(mark$aligns, mark$stands)]) * size
  if (mark$stands != "center") middle[[2]] <- middle[[2]] + (0.5 - anchors[[mark$stands]]) * scale * mark$size / 144
  across <- function(share, pad = 0) graphics::grconvertX(middle[[1]] + share * (size[[1]] + pad), "inches")
  up <- function(share, pad = 0) graphics::grconvertY(middle[[2]] + share * (size[[2]] + pad), "inches")
  if (nzchar(mark$fill)) {
    pad <- scale * mark$size / 72 * (if (nzchar(mark$edge)) 1 else 0.3)
    graphics::rect(across(-0.5, pad), up(-0.5, pad), across(0.5, pad), up(0.5, pad), col = mark$fill,
                   border = if (nzchar(mark$edge)) mark$edge else NA, xpd = NA)
  }
  side <- anchors[[mark$aligns]]
  graphics::text(across(side - 0.5), up(0), mark$text, adj = c(side, 0.5), col = mark$colour, cex = style$cex,
                 font = style$font, xpd = NA)
}

key_labels <- function(keys) vapply(keys, function(key) paste0(gsub("\n", " ", key$label), "   "), "")

key_columns <- function(keys, inches) {
  widest <- max(0, graphics::strwidth(key_labels(keys), "inches", key_size))
  max(1, min(length(keys), inches %/% (widest + 4.5 * key_size * graphics::par("cin")[[1]])))
}

key_lines <- function(keys, columns) if (length(keys)) key_size * (ceiling(length(keys) / columns) + 1) else 0

# An area is shown as a thick line.
draw_keys <- function(keys, columns, x, y, yjust) {
  part <- function(name, otherwise) {
    vapply(keys, function(key) if (is.null(key[[name]])) otherwise else key[[name]], otherwise)
  }
  if (length(keys)) {
    is_area <- part("kind", "") %in% c("Band", "Histogram")
    colours <- mapply(faint, part("colour", ""), part("opacity", 1))
    widths <- ifelse(is_area, 8, part("width", 1.5))
    graphics::legend(x, y, key_labels(keys), col = colours, pt.bg = colours, lwd = widths,
                     lty = unname(dashes[part("dash", "-")]), pch = unname(markers[part("marker", "")]), pt.lwd = 1,
                     ncol = columns, xjust = 0.5, yjust = yjust, cex = key_size, bty = "n", xpd = NA)
  }
}
