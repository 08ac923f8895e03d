package main

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/namefile"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
)

// firstAnswer is how long a controller may take to show that it is there.
const firstAnswer = 10 * time.Second

// look is what the commands that only show things share. Each asks the
// olsdnd on this host, a controller, or whichever there is.
type look struct {
	inspect.Printer
	cmd     *cobra.Command
	connect func() (*rest.Client, error)
	local   bool
	// mesh is the controller's topology, once it has been found.
	mesh overview.Topology
}

func newLook(cmd *cobra.Command, run func(ctx context.Context, l *look, args []string) error) *look {
	l := &look{cmd: cmd}
	cmd.Flags().BoolVar(&l.JSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		l.Out, l.Names = cmd.OutOrStdout(), namefile.Names()
		return run(cmd.Context(), l, args)
	}
	return l
}

// orController adds the flags of a command that prefers a controller's view to this router's.
func (l *look) orController() *cobra.Command {
	l.connect = clientFlags(l.cmd)
	l.cmd.Flags().BoolVar(&l.local, "local", false, "ask only the olsdnd on this host")
	l.cmd.MarkFlagsMutuallyExclusive("local", "controller")
	return l.cmd
}

// controller returns nil if none was named and there is none on this host.
func (l *look) controller(ctx context.Context) (*rest.Client, error) {
	named := l.cmd.Flags().Changed("controller") || l.cmd.Flags().Changed("identity")
	if _, err := os.Lstat(config.DefaultAPISocket); l.local || !named && errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	client, err := l.connect()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, firstAnswer)
	defer cancel()
	switch err := client.Get(ctx, "/v1/topology", &l.mesh); {
	case errors.Is(err, rest.ErrNoAnswer) && !named && l.hasDaemon(l.cmd.Context()):
		l.cmd.PrintErrf("warning: %v. This is the router's own view\n", err)
		return nil, nil
	case err != nil && !isCode(err, rest.Unavailable): // one with no topology yet has other things to say
		return nil, err
	}
	for _, n := range l.mesh.Nodes {
		if addr, err := netip.ParseAddr(n.ID); err == nil && n.Label != "" {
			l.Names[addr] = n.Label
		}
	}
	return client, nil
}

func (l *look) hasDaemon(ctx context.Context) bool {
	_, err := l.Statuses(ctx, noTables)
	return err == nil
}

func isCode(err error, code rest.Code) bool {
	refusal, ok := errors.AsType[*rest.Error](err)
	return ok && refusal.Code == code
}

// orHint tells someone with neither a daemon nor a controller of both ways.
func orHint(err error) error {
	if errors.Is(err, inspect.ErrNoDaemon) {
		return inspect.Exitf(inspect.NoAnswer, "neither olsdnd nor a controller is running here. Start one, or name a controller with --controller URL")
	}
	return err
}

func addLookCommands(root *cobra.Command) {
	for _, cmd := range []*cobra.Command{
		statusCommand(), neighborsCommand(), routesCommand(), gatewaysCommand(), flowsCommand(), eventsCommand(), traceCommand(), doctorCommand(),
	} {
		cmd.GroupID = "look"
		root.AddCommand(cmd)
	}
}

func neighborsCommand() *cobra.Command {
	return newLook(&cobra.Command{
		Use: "neighbors", Aliases: []string{"neighbours"}, Short: "List this router's links, and how good each is", Args: cobra.NoArgs,
		Long: `List this router's links, and how good each is.

IN is the share of the neighbour's packets that arrive here, and OUT that of
ours that arrive there. ETX is the link's cost: 1 is perfect, and lower is better.`,
		Example: "  olsdn neighbors\n  watch -n 1 olsdn neighbors   # while aiming an antenna",
	}, func(ctx context.Context, l *look, _ []string) error { return l.Neighbors(ctx) }).cmd
}

func routesCommand() *cobra.Command {
	return newLook(&cobra.Command{
		Use: "routes [ADDRESS]", Short: "List this router's OLSR routes, or the one to an address", Args: cobra.MaximumNArgs(1),
		Example: "  olsdn routes\n  olsdn routes 192.168.7.2   # exit status 4 if there is none",
	}, func(ctx context.Context, l *look, args []string) error { return l.Routes(ctx, args) }).cmd
}

func gatewaysCommand() *cobra.Command {
	return newLook(&cobra.Command{
		Use: "gateways", Short: "List the ways to the Internet", Args: cobra.NoArgs,
		Long: `List the ways to the Internet.

A controller gives each gateway's state, flows and load. With none, this router
gives the distance to each, and the one that its default route leads to.`,
		Example: "  olsdn gateways\n  olsdn gateways --local --json",
	}, func(ctx context.Context, l *look, _ []string) error {
		client, err := l.controller(ctx)
		switch {
		case err != nil:
			return err
		case client == nil:
			return orHint(l.Gateways(ctx))
		}
		return showGateways(l.cmd, client, l.JSON)
	}).orController()
}

func doctorCommand() *cobra.Command {
	var certificates []string
	cmd := newLook(&cobra.Command{
		Use: "doctor", Short: "Look for the usual faults on this router, and say how to mend them", Args: cobra.NoArgs,
		Long: `Look for the usual faults on this router, and say how to mend them.

It checks forwarding, rp_filter, the firewall, one-way links, duplicate
addresses, link quality modes, MTUs, Open vSwitch and certificates. For that it
listens for a few seconds, and pings the neighbours. It changes nothing.
The exit status is 4 if it finds a fault.`,
		Example: "  olsdn doctor\n  olsdn doctor --certificate ~/admin --json",
	}, func(ctx context.Context, l *look, _ []string) error {
		if _, err := os.Stat(config.DefaultControllerIdentity); err == nil {
			certificates = append(certificates, config.DefaultControllerIdentity)
		}
		return l.Doctor(ctx, certificates)
	}).cmd
	cmd.Flags().StringArrayVar(&certificates, "certificate", nil, "a further identity's `folder` to check; repeatable")
	return cmd
}
