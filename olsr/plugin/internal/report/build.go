package report

import (
	"runtime/debug"
	"strings"
	"sync"

	"github.com/olsdn/olsdn/internal/version"
)

// Version describes the program in the parts that olsrd names.
type Version struct {
	// Full has the shape of olsrd's, which clients split at the dashes.
	Full            string
	Release, Commit string
}

// Build returns the running program's version.
var Build = sync.OnceValue(func() Version {
	release, _, _ := strings.Cut(strings.TrimPrefix(strings.Trim(version.String(), "()"), "v"), "-")
	v := Version{Release: release, Commit: "unknown"}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				v.Commit = setting.Value
			}
		}
	}
	v.Full = "olsdn - " + v.Release + "-git_" + v.Commit[:min(8, len(v.Commit))] + "-hash_" + v.Commit
	return v
})
