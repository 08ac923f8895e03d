package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/controller"
)

func gatewayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "gateway", Short: "List the mesh's gateways, and take one out of use",
		Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	connect := clientFlags(cmd)
	cmd.AddCommand(
		gatewayListCommand(connect),
		gatewayDrainCommand(connect, http.MethodPut, "drain NAME", "Send a gateway no new flows, and let those that it has finish"),
		gatewayDrainCommand(connect, http.MethodDelete, "undrain NAME", "Send a drained gateway new flows again"),
	)
	return cmd
}

func gatewayListCommand(connect func() (*rest.Client, error)) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "Show each gateway's state, flows, load and delay", Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := connect()
		if err != nil {
			return err
		}
		return showGateways(cmd, client, *asJSON)
	}
	return cmd
}

func showGateways(cmd *cobra.Command, client *rest.Client, asJSON bool) error {
	var list controller.GatewayList
	if err := client.Get(cmd.Context(), "/v1/gateways", &list); err != nil {
		return err
	}
	if asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(list)
	}
	return printGateways(cmd.OutOrStdout(), list)
}

func gatewayDrainCommand(connect func() (*rest.Client, error), method, use, short string) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short, Long: short + ".\n\nNAME is the name in its certificate, or its OLSR main address.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			client, err := connect()
			if err != nil {
				return err
			}
			var g controller.GatewayStatus
			if err := client.Do(cmd.Context(), method, "/v1/gateways/"+url.PathEscape(args[0])+"/drain", nil, &g); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s is %s; flows: %d\n", cmp.Or(inspect.Clean(g.Name), g.Address.String()), g.State, g.Flows)
			var list controller.GatewayList
			usable := func(g controller.GatewayStatus) bool { return g.State == "up" || g.State == "backup" }
			if client.Get(cmd.Context(), "/v1/gateways", &list) == nil && method == http.MethodPut && !slices.ContainsFunc(list.Gateways, usable) {
				cmd.PrintErrln("warning: no other gateway is up, so drained ones still get new flows")
			}
			return nil
		},
	}
}

func printGateways(out io.Writer, list controller.GatewayList) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "policy %s, stickiness %s\n", list.Policy, list.Stickiness)
	fmt.Fprintln(w, "NAME\tADDRESS\tSTATE\tFLOWS\tDOWN Mbit/s\tUP Mbit/s\tDELAY")
	for _, g := range list.Gateways {
		name, delay := inspect.Clean(g.Name), "-"
		if !g.SDN && g.Via.IsValid() {
			name = cmp.Or(name, fmt.Sprintf("(legacy, via %v)", g.Via))
		} else if !g.SDN {
			name = cmp.Or(name, "(legacy)")
		}
		if g.DelayMillis > 0 {
			delay = fmt.Sprintf("%.1f ms", g.DelayMillis)
		}
		fmt.Fprintf(w, "%s\t%v\t%s\t%d\t%s\t%s\t%s\n",
			cmp.Or(name, "-"), g.Address, g.State, g.Flows, uplinkText(g.Down, g.SDN), uplinkText(g.Up, g.SDN), delay)
	}
	return w.Flush()
}

func uplinkText(u controller.UplinkUse, measured bool) string {
	megabits := func(rate uint64) string { return strconv.FormatFloat(float64(rate)/1e6, 'f', -1, 64) }
	text := "-"
	if measured {
		text = fmt.Sprintf("%.1f", float64(u.Load)/1e6)
	}
	if u.Capacity > 0 {
		text += " of " + megabits(u.Capacity)
	}
	if u.Cap > 0 {
		text += ", cap " + megabits(u.Cap)
	}
	return text
}
