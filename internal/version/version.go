// Package version names the build.
package version

import "runtime/debug"

// release is set by packagers: -ldflags "-X github.com/olsdn/olsdn/internal/version.release=1.0".
var release string

// String returns the release, or else what the Go toolchain recorded.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
