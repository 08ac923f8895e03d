package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/lab"
)

func labCommand() *cobra.Command {
	var checkOnly bool
	cmd := &cobra.Command{
		Use:   "lab SCENARIO",
		Short: "Run a mesh of network namespaces on this machine",
		Long: "Builds the scenario's mesh, starts its daemons, and reads commands from standard input.\n" +
			"Ctrl-C removes everything. SCENARIO is a YAML file, or one that is built in:\n" +
			strings.Join(builtInScenarios(), ", ") + ".\n\n" + lab.ConsoleHelp,
		Example: "  olsdn lab my-mesh.yaml\n  printf 'wait\\ntrace r1 r4\\n' | olsdn lab ring",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			scenario, err := loadScenario(args[0])
			if err != nil {
				return err
			}
			if checkOnly {
				fmt.Fprintf(cmd.OutOrStdout(), "%d routers, %d links, %d clients, %d controllers\n",
					len(scenario.Routers), len(scenario.Links), len(scenario.Clients), len(scenario.Controllers))
				return nil
			}
			if err := lab.BecomePermitted(); err != nil {
				return err
			}
			if note := scenario.StandInForOlsrd(); note != "" {
				fmt.Fprintln(cmd.ErrOrStderr(), "lab:", note)
			}
			l, err := lab.Start(cmd.Context(), scenario, lab.Options{Progress: cmd.ErrOrStderr()})
			if err != nil {
				return err
			}
			defer l.Close()
			return l.Console(cmd.Context(), os.Stdin, cmd.OutOrStdout())
		},
	}
	cmd.Flags().BoolVar(&checkOnly, "check", false, "only check the scenario")
	return cmd
}
