package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
)

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Measure plain OLSR against the controller, in a lab on this machine",
		Long: `Build a mesh of six routers and two gateways in network namespaces, and measure
downloads with and without the controller. Then kill the controller, and a gateway.

It takes about three minutes, and needs Open vSwitch, and olsdnd beside olsdn or on
PATH. The legacy routers run real olsrd if OLSRD (its folder) or PATH has one.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := lab.BecomePermitted(); err != nil {
				return err
			}
			err := demo.Run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
			if cmd.Context().Err() != nil {
				return errors.New("interrupted: the lab is removed")
			}
			return err
		},
	}
}
