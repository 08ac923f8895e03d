package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/rest"
)

const rootHelp = `Control and look after an OLSR mesh.

Begin with "olsdn status". If something is wrong, try "olsdn doctor".

Exit status, for all but migrate, which has its own:
  0  done, and all is well
  1  it failed
  2  a mistake in the command line
  3  olsdnd or the controller does not answer
  4  it worked, and found something wrong
  5  not permitted`

// execute runs a command line. An error from before the command began is one of usage.
func execute(ctx context.Context, root *cobra.Command) error {
	began := false
	eachCommand(root, func(cmd *cobra.Command) {
		if cmd.HasParent() && !cmd.Runnable() { // cobra would answer a misspelt subcommand with help, and status 0
			cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				began = true
				return run(cmd, args)
			}
		}
	})
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil || began {
		return err
	}
	err = fmt.Errorf("%w\n\"%s --help\" has examples", err, cmd.CommandPath())
	if strings.HasPrefix(cmd.CommandPath(), "olsdn migrate") { // where 2 means that routes differ
		return err
	}
	return inspect.Exitf(inspect.Usage, "%w", err)
}

func eachCommand(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, sub := range cmd.Commands() {
		eachCommand(sub, visit)
	}
}

func exitStatus(err error) int {
	refusal, refused := errors.AsType[*rest.Error](err)
	switch silent := errors.Is(err, rest.ErrNoAnswer); {
	case silent && errors.Is(err, fs.ErrPermission), refused && refusal.Code == rest.Forbidden:
		return inspect.Refused
	case silent, refused && refusal.Code == rest.Unavailable:
		return inspect.NoAnswer
	}
	return inspect.ExitStatus(err)
}
