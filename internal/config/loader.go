package config

import (
	"fmt"
	"slices"
)

// Limits on what a file may hold.
const (
	maxFileSize    = 1 << 20
	maxValues      = 200_000 // in YAML, counting those behind aliases
	maxInterfaces  = 4096
	maxMultipliers = 256 // for one interface
	maxPlugins     = 64
	maxEgress      = 32 // olsrd's limit
	maxWarnings    = 200
)

// loader holds what the readers of all formats share during one load.
type loader struct {
	cmd *Command
	// origins has an entry, under its address, for each field that was set.
	origins  map[any]origin
	warnings []Warning
}

// origin says where a field was set, in the admin's own words.
type origin struct {
	Pos
	name, text string
}

func (o origin) String() string {
	if o.text == "" {
		return o.name
	}
	return fmt.Sprintf("%s %q", o.name, clip(o.text))
}

func (o origin) errorf(format string, args ...any) error {
	return o.Errorf("%s: %s", o, fmt.Sprintf(format, args...))
}

func (l *loader) isSet(field any) bool {
	_, ok := l.origins[field]
	return ok
}

// blame returns the origin of the first of the fields that was set.
func (l *loader) blame(fields ...any) origin {
	for _, f := range fields {
		if o, ok := l.origins[f]; ok {
			return o
		}
	}
	return origin{}
}

// warnf says each thing once, however many interfaces repeat it.
func (l *loader) warnf(pos Pos, format string, args ...any) {
	if len(l.warnings) > maxWarnings {
		return
	}
	w := pos.Warnf(format, args...)
	if slices.ContainsFunc(l.warnings, func(old Warning) bool { return old.Text == w.Text }) {
		return
	}
	if len(l.warnings) == maxWarnings {
		w.Text = "further warnings are left out"
	}
	l.warnings = append(l.warnings, w)
}

// warnAt warns about a field if it was set.
func (l *loader) warnAt(field any, text string) {
	if o, ok := l.origins[field]; ok {
		l.warnf(o.Pos, "%s: %s", o, text)
	}
}
