# Fits glmnet once per tolerance read from standard input; driven by glmnet.py.
if (!suppressMessages(require(glmnet, quietly = TRUE))) {
  cat("missing\n")
  quit()
}

read_vector <- function(name) {
  file <- paste0(name, ".bin")
  readBin(file, "double", file.size(file) / 8)
}

settings <- commandArgs(trailingOnly = TRUE)
y <- read_vector("y")
weights <- read_vector("weights")
path <- read_vector("path")
X <- if (file.exists("indptr.bin")) {
  indptr <- read_vector("indptr")
  Matrix::sparseMatrix(
    i = read_vector("indices"), p = indptr, x = read_vector("values"),
    dims = c(length(y), length(indptr) - 1), index1 = FALSE
  )
} else {
  matrix(read_vector("values"), nrow = length(y))
}
glmnet.control(fdev = 0, devmax = 1) # walk the path to its end
cat("ready\n")

requests <- file("stdin", "r")
while (length(tol <- readLines(requests, n = 1))) {
  start <- Sys.time()
  fit <- glmnet(
    X, y, family = settings[1], weights = weights, alpha = as.numeric(settings[2]),
    lambda = path, standardize = FALSE, intercept = as.logical(settings[3]),
    thresh = as.numeric(tol), maxit = 1e7
  )
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  # For each output, one (intercept, coefficients) vector per point.
  betas <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  intercepts <- matrix(fit$a0, ncol = length(fit$lambda))
  own <- function(k) rbind(intercepts[k, ], as.matrix(betas[[k]]))
  writeBin(unlist(lapply(seq_along(betas), own)), "solution.bin")
  cat(seconds, "\n")
  flush(stdout())
}
