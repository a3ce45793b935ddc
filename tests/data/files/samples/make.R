# Writes the files beside it: LANG=C.UTF-8 Rscript make.R && gzip -9nf long.sas7bdat
library(haven)
library(zoo)

wide <- data.frame(year = 2001:2004, a = c(1.5, 0, NA, 4), b = c(5:7, NA))
matrix <- as.matrix(wide[-1])
rownames(matrix) <- wide$year
bare <- unname(matrix)
across <- t(matrix)
quarters <- ts(matrix, start = c(2001, 2), frequency = 4)
days <- zoo(matrix, as.Date("2001-01-01") + 0:3)
months <- zoo(matrix, as.yearmon(2001 + 10:13 / 12))
midnights <- data.frame(time = as.POSIXct("2001-01-01", tz = "Asia/Tokyo") + 86400 * 0:3, wide[-1])
shuffled <- wide[c(3, 1, 4, 2), ]
inner <- data.frame(year = factor(wide$year), m = I(matrix), row.names = NULL)
twice <- setNames(wide, c("year", "a", "a"))
nested <- list(note = "text", panel = wide)
long <- data.frame(
  id = rep(c("Zürich", "Bern"), each = 4),
  date = rep(seq(as.Date("2001-01-01"), by = "year", length.out = 4), 2),
  y = c(wide$b, wide$a)
)
coded <- transform(long, id = labelled(rep(2:1, each = 4), c(Bern = 1L, Zürich = 2L)))
helper <- function(x) stop("never run")
cube <- array(1:8, c(2, 2, 2))

save(
  helper, wide, matrix, bare, across, quarters, days, months, midnights, shuffled, inner, twice,
  nested, long, coded, cube,
  file = "objects.rda", compress = "xz"
)
saveRDS(wide, "wide.rds", version = 2)
saveRDS(wide, "text.rds", ascii = TRUE, compress = "bzip2")
saveRDS(list(1:1e9), "sequence.rds")
write_sas(long, "long.sas7bdat")
write_xpt(long, "long.xpt", version = 5)
write_sav(coded, "long.sav")
