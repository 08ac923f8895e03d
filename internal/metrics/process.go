package metrics

import (
	"fmt"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/logs"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/version"
)

var started = time.Now()

// Process adds what every daemon has, under the client library's names where it has one.
func (p *Page) Process(program string, log *logs.Log) {
	p.Gauge("olsdn_build_info", "Always 1, with the program and its version.", 1, "program", program, "version", version.String())
	p.Counter("olsdn_log_lines_suppressed_total", "Lines left out of the log because they came too fast.", float64(log.Suppressed()))
	for _, c := range limit.All() {
		p.Counter("olsdn_limit_hits_total", "What a table or queue refused or let go of for want of room.", float64(c.Hits()), "limit", c.Name())
	}
	// A router has no clock of its own, and may have been told the time since.
	p.Gauge("process_start_time_seconds", "When this program started, in Unix time.",
		float64(time.Now().Add(-time.Since(started)).Unix()))
	var used syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &used) == nil {
		p.Counter("process_cpu_seconds_total", "User and system processor time.", time.Duration(used.Utime.Nano()+used.Stime.Nano()).Seconds())
	}
	statm, _ := os.ReadFile("/proc/self/statm") // then it does not parse
	var size, resident float64
	if _, err := fmt.Sscan(string(statm), &size, &resident); err == nil {
		p.Gauge("process_resident_memory_bytes", "Memory in use.", resident*float64(os.Getpagesize()))
	}
	p.Gauge("go_goroutines", "Goroutines that exist.", float64(runtime.NumGoroutine()))
}

// Certificate adds the end of the identity in a folder, if there is one.
func (p *Page) Certificate(dir string) {
	if expires, err := pki.Expiry(dir); err == nil {
		p.Gauge("olsdn_certificate_expiry_timestamp_seconds", "When the program's certificate ends, in Unix time.", float64(expires.Unix()))
	}
}
