package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/meshfile"
	"github.com/olsdn/olsdn/internal/planner"
	"github.com/olsdn/olsdn/internal/textfile"
)

const jsonInfoPort = "9090"

func planCommand() *cobra.Command {
	var (
		jsonInfo, picture string
		budget            int
		asJSON            bool
	)
	cmd := &cobra.Command{
		Use:   "plan [FILE | URL]",
		Short: "Tell which routers to upgrade next, and what each step gains",
		Long: `Tell which routers to upgrade to SDN next, and what each step gains.

The mesh comes from a NetJSON or jsoninfo file or URL, from a router's jsoninfo
plugin, or else from the controller. A graph has no rates and no traffic, so the
plan says what it assumed: correct that with the flags. Routers go by main
address or label.`,
		Example: `  olsdn plan --jsoninfo 10.0.0.1 --svg plan.svg
  olsdn plan mesh.json --gateway 10.0.0.1,50Mbit --gateway 10.0.0.9 --routers 20
  olsdn plan mesh.json --flow 10.0.0.4,10.0.0.7,5Mbit --cable 10.0.0.4,10.0.0.5,1Gbit`,
		Args: cobra.MaximumNArgs(1),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&jsonInfo, "jsoninfo", "", "read the mesh from the jsoninfo plugin at `HOST[:PORT]`")
	newClient := clientFlags(cmd)
	flags.IntVarP(&budget, "routers", "n", 10, "plan for up to this `number` of upgrades")
	flags.BoolVar(&asJSON, "json", false, "print JSON in place of the table")
	flags.StringVar(&picture, "svg", "", "also write a picture to this `file`")
	assumptions := assumptionFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("jsoninfo", "controller")

	readMesh := func(args []string) (*meshfile.Mesh, error) {
		switch {
		case len(args) > 0 && (flags.Changed("jsoninfo") || flags.Changed("controller")):
			return nil, errors.New("give one source of the mesh: a file or URL, --jsoninfo or --controller")
		case len(args) > 0 && strings.Contains(args[0], "://"):
			return meshfile.Get(cmd.Context(), args[0])
		case len(args) > 0:
			return meshfile.Read(args[0])
		case flags.Changed("jsoninfo"):
			return meshfile.Ask(cmd.Context(), withPort(jsonInfo, jsonInfoPort))
		}
		client, err := newClient()
		if err != nil {
			return nil, err
		}
		var graph json.RawMessage
		if err := client.Get(cmd.Context(), "/v1/topology", &graph); err != nil {
			return nil, fmt.Errorf("%w\nWith no controller, give a file or --jsoninfo", err)
		}
		return meshfile.Parse("the controller's topology", string(graph))
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if budget < 1 {
			return fmt.Errorf("--routers is %d, and must be at least 1", budget)
		}
		options, err := assumptions()
		if err != nil {
			return err
		}
		mesh, err := readMesh(args)
		if err != nil {
			return err
		}
		if mesh.Guessed {
			cmd.PrintErrf("%s: warning: the file is not Unicode, and was read as Latin-1. If names look wrong, save it as UTF-8.\n", args[0])
		}
		c, err := planner.NewCase(mesh, options)
		if err != nil {
			return err
		}
		return showPlan(cmd, c, budget, asJSON, picture)
	}
	return cmd
}

func showPlan(cmd *cobra.Command, c *planner.Case, budget int, asJSON bool, picture string) error {
	plan, err := planner.Make(cmd.Context(), c.Scenario, budget)
	if err != nil {
		return err
	}
	if asJSON {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		err = encoder.Encode(c.Report(plan))
	} else {
		_, err = fmt.Fprint(cmd.OutOrStdout(), c.Report(plan).Table())
	}
	if err == nil && picture != "" {
		_, err = textfile.WriteIfChanged(picture, c.Picture(plan), 0o644)
	}
	return err
}

func withPort(address, port string) string {
	if _, _, err := net.SplitHostPort(address); err == nil {
		return address
	}
	return net.JoinHostPort(strings.Trim(address, "[]"), port)
}
