package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
)

func demoCommand() *cobra.Command {
	var (
		stay   bool
		listen string
	)
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Measure plain OLSR against the controller, in a lab on this machine",
		Long: `Build a mesh of six routers and two gateways in network namespaces, and measure
downloads with and without the controller. Then kill the controller, and a gateway.

It takes about three minutes, and needs Open vSwitch.
The legacy routers run real olsrd if OLSRD (its folder) or PATH has one.

With --stay it measures nothing. It builds a village of ten routers with people
downloading, prints the address of its dashboard, and stays up until Ctrl-C.`,
		Example: "  olsdn demo\n  olsdn demo --stay",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := lab.BecomePermitted(); err != nil {
				return err
			}
			if stay {
				return stayInDemo(cmd, listen)
			}
			err := demo.Run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
			if cmd.Context().Err() != nil {
				return errors.New("interrupted: the lab is removed")
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&stay, "stay", false, "stay up, and serve the dashboard")
	cmd.Flags().StringVar(&listen, "listen", defaultPageListen, "with --stay, the loopback `address` and port of the dashboard")
	return cmd
}

func stayInDemo(cmd *cobra.Command, listen string) error {
	// The controller takes what the demo relays for its own host's.
	if address, err := netip.ParseAddrPort(listen); err != nil || !address.Addr().IsLoopback() {
		return fmt.Errorf("--listen: %q is not a loopback address and port such as %s", listen, defaultPageListen)
	}
	listener, err := net.Listen("tcp", listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	defer listener.Close()
	if err := demo.Stay(cmd.Context(), listener, cmd.OutOrStdout()); cmd.Context().Err() == nil {
		return err
	}
	return nil
}
