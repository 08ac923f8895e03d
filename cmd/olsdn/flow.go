package main

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/client"
)

// flowCall is what the subcommands of `olsdn flow` share.
type flowCall struct{ asJSON bool }

// flowWork is a subcommand, once it has its client.
type flowWork func(cmd *cobra.Command, c *client.Client, args []string) error

func (work flowWork) run(cmd *cobra.Command, args []string) error {
	c, err := client.New(cmd.Flag("controller").Value.String(), cmd.Flag("identity").Value.String())
	if err != nil {
		return err
	}
	return work(cmd, c, args)
}

func flowSubcommand(use, short string, args cobra.PositionalArgs, work flowWork) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: args, RunE: work.run}
}

func flowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "flow",
		Short: "Ask the mesh for a path, a rate and a priority",
		Long: `Ask the mesh for a path, a rate and a priority.

A flow is a lease: it expires unless it is renewed. With an application's
certificate, only that application's flows can be seen and changed.`,
		Example: `  olsdn flow add 192.168.1.2 192.168.7.2:5004 --proto udp --kind voice --for 30m
  olsdn flow add 192.168.1.2 192.168.7.9:22 --proto tcp --size 2GB --start 02:00 --for 4h
  olsdn flow add 192.168.1.2 239.1.1.1 --kind video --receiver 192.168.7.2,192.168.8.2`,
	}
	clientFlags(cmd)
	f := &flowCall{}
	cmd.PersistentFlags().BoolVar(&f.asJSON, "json", false, "print JSON, as the REST API has it")
	cmd.AddCommand(f.addCommand(), f.renewCommand(), f.quotaCommand(),
		flowSubcommand("list", "List the flows", cobra.NoArgs, f.list),
		flowSubcommand("show ID", "Show one flow and its path", cobra.ExactArgs(1), f.show),
		flowSubcommand("watch", "Print each flow, and then each change", cobra.NoArgs, f.watch),
		flowSubcommand("join ID RECEIVER...", "Add receivers to a multicast flow", cobra.MinimumNArgs(2), f.changeReceivers),
		flowSubcommand("leave ID RECEIVER...", "Take receivers out of a multicast flow", cobra.MinimumNArgs(2), f.changeReceivers),
		flowSubcommand("end ID...", "End flows", cobra.MinimumNArgs(1), f.end),
	)
	return cmd
}

func (f *flowCall) addCommand() *cobra.Command {
	var (
		flags flowFlags
		keep  bool
	)
	cmd := flowSubcommand("add FROM[:PORT] TO[:PORT]", "Ask for a flow, and print its id and path", cobra.ExactArgs(2),
		func(cmd *cobra.Command, c *client.Client, args []string) error {
			request, err := flags.request(args[0], args[1], time.Now())
			if err != nil {
				return err
			}
			flow, err := c.Add(cmd.Context(), request)
			if err = f.print(cmd, flow, err); err != nil || !keep {
				return err
			}
			return c.Keep(cmd.Context(), flow)
		})
	flags.bind(cmd)
	cmd.Flags().BoolVar(&keep, "keep", false, "stay and renew it, and end it when interrupted")
	return cmd
}

func (f *flowCall) renewCommand() *cobra.Command {
	var duration time.Duration
	cmd := flowSubcommand("renew ID", "Put off a flow's expiry", cobra.ExactArgs(1), func(cmd *cobra.Command, c *client.Client, args []string) error {
		if cmd.Flags().Changed("for") && duration <= 0 {
			return errNoDuration
		}
		flow, err := c.Renew(cmd.Context(), args[0], duration)
		return f.print(cmd, flow, err)
	})
	cmd.Flags().DurationVar(&duration, "for", 0, "how long from now (default: as long as last time)")
	return cmd
}

func (f *flowCall) show(cmd *cobra.Command, c *client.Client, args []string) error {
	flow, err := c.Get(cmd.Context(), args[0])
	return f.print(cmd, flow, err)
}

func (f *flowCall) changeReceivers(cmd *cobra.Command, c *client.Client, args []string) error {
	receivers, err := parseEach(args[1:], netip.ParseAddr, "an address")
	if err != nil {
		return err
	}
	change := c.Join
	if cmd.Name() == "leave" {
		change = c.Leave
	}
	flow, err := change(cmd.Context(), args[0], receivers...)
	return f.print(cmd, flow, err)
}

func (f *flowCall) end(cmd *cobra.Command, c *client.Client, ids []string) (failures error) {
	for _, id := range ids {
		err := c.End(cmd.Context(), id)
		if failures = errors.Join(failures, err); err == nil && !f.asJSON {
			fmt.Fprintf(cmd.OutOrStdout(), "The flow %s has ended.\n", id)
		}
	}
	return failures
}
