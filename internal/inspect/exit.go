package inspect

import (
	"errors"
	"fmt"
)

// The exit statuses beside 0. docs/commands.md describes them.
const (
	Failed   = 1
	Usage    = 2
	NoAnswer = 3
	BadNews  = 4 // the command worked, and found something wrong
	Refused  = 5
)

type exitError struct {
	error
	status int
}

func (e exitError) ExitStatus() int { return e.status }
func (e exitError) Unwrap() error   { return e.error }

// Exitf returns an error that ends the program with a status.
func Exitf(status int, format string, args ...any) error {
	return exitError{fmt.Errorf(format, args...), status}
}

// ExitStatus is Failed, unless the error names another.
func ExitStatus(err error) int {
	var own interface{ ExitStatus() int }
	if errors.As(err, &own) {
		return own.ExitStatus()
	}
	return Failed
}
