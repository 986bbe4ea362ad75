# Runs users' R functions for one Python process, until that closes standard input. Base R only.
# Requests come in the form of serialisation.py. A reply is a few marked lines on standard output.

local({
  mark <- commandArgs(TRUE)[1]
  in_worker <- nzchar(Sys.getenv("PVRF_SIM_WORKER"))
  input <- file("stdin", "rb")
  sourced <- new.env()
  predictors <- new.env()

  read_value <- function() {
    header <- readBin(input, "integer", 2)
    if (length(header) < 2) quit("no")
    n <- header[2]
    numbers <- function() {
      values <- readBin(input, "double", n)
      replace(values, is.nan(values), NA)
    }
    switch(header[1],
      NULL,
      as.logical(numbers()),
      numbers(),
      `Encoding<-`(readBin(input, "character", n), "UTF-8"),
      {
        codes <- numbers()
        levels <- read_value()
        factor(levels[codes], levels, ordered = read_value())
      },
      {
        items <- lapply(seq_len(n), function(i) read_value())
        `names<-`(items, read_value())
      }
    )
  }

  send <- function(name, words = NULL) {
    while (sink.number()) sink()  # a method that failed may have left its output diverted
    # The words are pasted first, since cat() would make one system call for each.
    cat(paste(c(mark, name, words, "\n"), collapse = " "))
  }
  send_text <- function(name, text) send(name, as.character(charToRaw(enc2utf8(text))))
  send_numbers <- function(name, values) send(name, sprintf("%.17g", as.double(values)))

  send_frame <- function(frame) {
    for (at in seq_along(frame)) {
      column <- frame[[at]]
      if (is.character(column)) column <- factor(column)
      is_whole <- is.integer(column) || is.logical(column)
      if (!(is_whole || is.factor(column) || is.numeric(column)) || NCOL(column) != 1) {
        problem <- "' must hold numbers, text or a factor."
        stop("the column '", names(frame)[at], problem, call. = FALSE)
      }
      kind <- if (is.factor(column)) "factor" else if (is_whole) "whole" else "double"
      send_text("column", names(frame)[at])
      send_text(paste0("kind", at), if (is.ordered(column)) "ordered" else kind)
      for (level in levels(column)) send_text(paste0("level", at), level)
      send_numbers(paste0("values", at), column)
    }
  }

  as_frame <- function(columns) data.frame(columns, check.names = FALSE)

  seed <- function(value) {
    if (!is.null(value)) set.seed(value, "default", "default", "default")
  }

  # Loading a package takes seconds, which must not count against the first fit's time.
  load_packages <- function(home) {
    objects <- c(as.list(home), as.list(globalenv()))
    code <- unlist(lapply(Filter(is.function, objects), deparse))
    pattern <- "[\\w.]+(?=::)|\\b(library|require|requireNamespace)\\(\"?\\K[\\w.]+"
    for (name in unique(unlist(regmatches(code, gregexpr(pattern, code, perl = TRUE))))) {
      suppressWarnings(suppressMessages(requireNamespace(name, quietly = TRUE)))
    }
  }

  read_file <- function(request) {
    setwd(dirname(request$file))
    # A study's worker keeps the code that it began with, however the file is edited meanwhile.
    key <- paste(request$file, if (!in_worker) request$stamp)
    if (is.null(sourced[[key]])) {
      home <- new.env(parent = globalenv())
      seed(0)
      eval(parse(request$file, encoding = "UTF-8"), home)
      if (in_worker) load_packages(home)
      sourced[[key]] <- home
    }
    sourced[[key]]
  }

  find_function <- function(request) {
    found <- get0(request$name, read_file(request), "function", inherits = FALSE)
    if (is.null(found)) stop("the file defines no function '", request$name, "'.", call. = FALSE)
    found
  }

  actions <- list(
    describe = function(request) {
      method <- find_function(request)
      send_text("arguments", paste(names(formals(method)), collapse = "\n"))
      declared <- names(Filter(isTRUE, as.list(attributes(method))))
      send_text("declared", paste(declared, collapse = "\n"))
      for (name in lsf.str(read_file(request))) send_text("function", name)
    },
    call = function(request) {
      # The data are passed as variables, so that an error message does not print their values.
      scope <- lapply(request$arguments, function(each) if (is.list(each)) as_frame(each) else each)
      names(scope) <- paste0("argument", seq_along(scope))
      arguments <- c(lapply(names(scope), as.name), request$params)
      scope[[request$name]] <- find_function(request)
      seed(request$seed)
      result <- eval(as.call(c(as.name(request$name), arguments)), scope)
      if (is.data.frame(result)) send_frame(result)
      if (is.numeric(result)) send_numbers("numbers", result)
    },
    fit = function(request) {
      # The data are passed as variables, so that an error message does not print their values.
      scope <- list(data = as_frame(request$data))
      scope[[request$name]] <- find_function(request)
      arguments <- c(list(quote(data), tau = request$tau), request$params)
      seed(request$seed)
      result <- eval(as.call(c(as.name(request$name), arguments)), scope)
      result <- if (is.function(result)) list(predict = result) else as.list(result)
      result <- Filter(Negate(is.null), result)
      for (name in intersect(request$keys, names(result))) {
        value <- result[[name]]
        if (!(is.numeric(value) || identical(value, NA)) || length(value) != 1) {
          stop("'", name, "' must be one number.", call. = FALSE)
        }
        send_numbers(name, if (is.na(value)) NaN else value)
      }
      functions <- Filter(is.function, result[names(result) %in% c("predict", "predict_contrast")])
      if (length(functions)) predictors[[request$handle]] <- functions
      for (name in names(functions)) send_numbers(name, 1)
      others <- setdiff(names(result), c("", request$keys, names(functions)))
      for (name in others) send_text("other_result", name)
    },
    predict = function(request) {
      predictor <- predictors[[request$handle]][[request$which]]
      if (is.null(predictor)) stop("the R process that held this fit has ended.", call. = FALSE)
      seed(request$seed)
      predicted <- predictor(as_frame(request$data))
      if (!is.numeric(predicted)) stop(request$which, " must return numbers.", call. = FALSE)
      send_numbers("predicted", predicted)
    }
  )

  describe_error <- function(error) {
    call <- conditionCall(error)
    where <- if (is.call(call)) paste0("in ", deparse(call[[1]])[1], "(): ")
    paste0(where, paste(conditionMessage(error), collapse = " "))
  }

  users_calls <- function(calls) {
    after <- function(start) cumsum(startsWith(calls, start)) > 0
    ours <- grepl("request", calls, fixed = TRUE)
    calls[after("actions[[") & !after(".handleSimpleError") & !ours]
  }

  repeat {
    request <- read_value()
    rm(list = intersect(request$forget, ls(predictors)), envir = predictors)
    warned <- character()
    calls <- character()
    tryCatch(
      withCallingHandlers(
        actions[[request$action]](request),
        warning = function(warning) {
          warned <<- union(warned, conditionMessage(warning))
          tryInvokeRestart("muffleWarning")
        },
        error = function(error) {
          calls <<- vapply(sys.calls(), function(call) deparse(call, nlines = 1), "")
        }
      ),
      error = function(error) {
        send_text("error", describe_error(error))
        send_text("traceback", paste(users_calls(calls), collapse = "\n"))
      }
    )
    for (text in warned) send_text("warning", text)
    send("end")
    flush(stdout())
  }
})
