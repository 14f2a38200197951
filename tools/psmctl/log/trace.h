/* SPDX-License-Identifier: MIT */
/* The formats of psmctl trace. Each writes a feed to standard output, until that ends. */
#ifndef PSMCTL_TRACE_H
#define PSMCTL_TRACE_H

#include "psmctl/log/source.h"

enum status trace_chrome(struct feed *feed);
enum status trace_vcd(struct feed *feed);

#endif /* PSMCTL_TRACE_H */
