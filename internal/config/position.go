package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
)

// Pos is a place in a file. Line is 0 for the file as a whole, and for the
// command line.
type Pos struct {
	File string
	Line int
}

func (p Pos) String() string {
	if p.Line == 0 {
		return p.File
	}
	return p.File + ":" + strconv.Itoa(p.Line)
}

// Errorf returns an *Error at p.
func (p Pos) Errorf(format string, args ...any) error {
	return &Error{p, fmt.Sprintf(format, args...)}
}

// Warnf returns a Warning at p.
func (p Pos) Warnf(format string, args ...any) Warning {
	return Warning{p, fmt.Sprintf(format, args...)}
}

// Error is a fault that keeps a config from being used.
type Error struct {
	Pos   Pos
	Cause string
}

func (e *Error) Error() string { return e.Pos.String() + ": " + e.Cause }

// Warning names a setting that is not followed as written, and says what is lost.
type Warning struct {
	Pos  Pos
	Text string
}

func (w Warning) String() string { return w.Pos.String() + ": warning: " + w.Text }

// Tidy puts warnings in the order of the files' lines, and drops repeats.
func Tidy(warnings []Warning) []Warning {
	slices.SortFunc(warnings, func(a, b Warning) int {
		return cmp.Or(cmp.Compare(a.Pos.File, b.Pos.File), cmp.Compare(a.Pos.Line, b.Pos.Line), cmp.Compare(a.Text, b.Text))
	})
	return slices.Compact(warnings)
}
