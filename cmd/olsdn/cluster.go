package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/controller"
)

// callController makes one request of the controller that the flags name.
type callController func(cmd *cobra.Command, method, path string, body, answer any) error

func controllerCaller(cmd *cobra.Command) callController {
	connect := clientFlags(cmd)
	return func(cmd *cobra.Command, method, path string, body, answer any) error {
		client, err := connect()
		if err != nil {
			return err
		}
		return client.Do(cmd.Context(), method, path, body, answer)
	}
}

func clusterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cluster",
		Short: "Show, join or leave a cluster of controllers",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	call := controllerCaller(cmd)
	cmd.AddCommand(clusterStatusCommand(call), clusterJoinCommand(call), clusterLeaveCommand(call))
	return cmd
}

func clusterStatusCommand(call callController) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the members, as one of them sees them",
		Long:  "Show the members, as one of them sees them. The exit status is 4 without a quorum.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var status store.Status
			err := call(cmd, http.MethodGet, "/v1/cluster", nil, &status)
			if err == nil && asJSON {
				err = json.NewEncoder(cmd.OutOrStdout()).Encode(status)
			} else if err == nil {
				err = printCluster(cmd.OutOrStdout(), status)
			}
			if err == nil && !status.Quorum {
				return inspect.Exitf(inspect.BadNews, "no quorum: the mesh is steered by the last policies, and changes are refused")
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func clusterJoinCommand(call callController) *cobra.Command {
	var ask controller.JoinRequest
	var own string
	cmd := &cobra.Command{
		Use:   "join ADDRESS",
		Short: "Make this controller a member of the cluster that has one at ADDRESS",
		Long: `Make this controller a member of the cluster that has one at ADDRESS.

Run it at the new controller, which takes over the cluster's policies, flows
and revocations. A cluster of three survives one failure, and one of five two.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var member, self config.Endpoint
			if err := member.UnmarshalText([]byte(args[0])); err != nil {
				return err
			}
			if err := self.UnmarshalText([]byte(own)); own != "" && err != nil {
				return fmt.Errorf("--address: %w", err)
			}
			ask.Member, ask.Address = netip.AddrPort(member), netip.AddrPort(self)
			var joined controller.Joined
			if err := call(cmd, http.MethodPost, "/v1/cluster/join", ask, &joined); err != nil {
				return err
			}
			if joined.Backup != "" {
				fmt.Fprintf(cmd.OutOrStdout(), "What this controller held before is in %s.\n", joined.Backup)
			}
			return printCluster(cmd.OutOrStdout(), joined.Status)
		},
	}
	cmd.Flags().StringVar(&own, "address", "", "the `address` at which the others reach this controller (default: controller.listen, or the one that it dials from)")
	cmd.Flags().BoolVar(&ask.Discard, "discard", false, "join although this controller holds settings of its own")
	return cmd
}

func clusterLeaveCommand(call callController) *cobra.Command {
	var ask controller.LeaveRequest
	cmd := &cobra.Command{
		Use:   "leave [MEMBER]",
		Short: "Take this controller, or the one named, out of the cluster",
		Long: `Take this controller, or the one with this name or address, out of the cluster.

It carries on alone, with a copy of what the cluster stores, until you stop it.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				if ask.Member = args[0]; ask.Member == "" {
					return rest.BadRequest.Errorf("the member's name is empty")
				}
			}
			var status store.Status
			if err := call(cmd, http.MethodPost, "/v1/cluster/leave", ask, &status); err != nil {
				return err
			}
			return printCluster(cmd.OutOrStdout(), status)
		},
	}
	cmd.Flags().BoolVar(&ask.Force, "force", false, "leave without a quorum, when the others are gone for good")
	return cmd
}

func printCluster(out io.Writer, status store.Status) error {
	fmt.Fprintf(out, "Cluster %s, term %d\n", status.Cluster, status.Term)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "MEMBER\tADDRESS\tSTATE\tREVISION")
	for _, m := range status.Members {
		name, address := inspect.Clean(m.Name), "-"
		if m.Self {
			name += " (this one)"
		}
		if m.Address.IsValid() {
			address = m.Address.String()
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\n", cmp.Or(name, m.ID), address, m.State, m.Revision)
	}
	err := table.Flush()
	for _, m := range status.Members {
		if m.Trouble != "" {
			fmt.Fprintf(out, "%s: %s\n", inspect.Clean(m.Name), inspect.Clean(m.Trouble))
		}
	}
	if n := len(status.Members); n > 0 && n%2 == 0 {
		fmt.Fprintf(out, "%d members survive no more failures than %d: add one.\n", n, n-1)
	}
	return err
}
