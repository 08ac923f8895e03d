package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// tuneRuntime fits Go's defaults to a router. The usual variables override it.
func tuneRuntime() {
	// The work comes in pieces too small to share. With more threads, waking
	// them takes more CPU than the routing does.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	// Routing makes little garbage, so collecting early is cheap and saves megabytes.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		limitMemory()
	}
}

// memoryBudget leaves room for the program's own pages within 64 MiB.
const memoryBudget = 40 << 20

// limitMemory has the collector work harder near the budget. Tables that outgrow
// it raise it after each collection: a fixed limit would spend half the CPU in vain.
func limitMemory() {
	const overhead = 6 << 20 // stacks and the runtime's own books
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetMemoryLimit(max(memoryBudget, int64(live[0].Value.Uint64()/8*9+overhead)))
	runtime.AddCleanup(new(*byte), func(struct{}) { limitMemory() }, struct{}{})
}
