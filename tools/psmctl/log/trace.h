/* SPDX-License-Identifier: MIT */
/* The formats of psmctl trace. Each writes to standard output until the source ends. */
#ifndef PSMCTL_LOG_TRACE_H
#define PSMCTL_LOG_TRACE_H

#include "psmctl/log/source.h"

enum status trace_chrome(struct source *source);
enum status trace_vcd(struct source *source);

#endif /* PSMCTL_LOG_TRACE_H */
