package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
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
}
