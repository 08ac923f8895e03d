package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/client"
	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/sdn/api"
)

// print passes on the error of the call that was to return the flow.
func (f *flowCall) print(cmd *cobra.Command, flow client.Flow, err error) error {
	if err != nil {
		return err
	}
	if f.asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(flow)
	}
	w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "id\t%s\nowner\t%s\nflow\t%s\nstate\t%s\n", flow.ID, ownerOfFlow(flow), endsOfFlow(flow), stateOfFlow(flow))
	fmt.Fprintf(w, "traffic\t%s, priority %s, %s reserved\n", flow.Kind, flow.Priority, lease.RateText(float64(flow.Rate)))
	fmt.Fprintf(w, "time\t%s to %s\n", flow.Start.Local().Format(time.DateTime), flow.Expires.Local().Format(time.DateTime))
	if flow.Dst.IsMulticast() {
		fmt.Fprintf(w, "receivers\t%s\ntree\t%s\n", cmp.Or(spaced(flow.Receivers), "none"), wayOfFlow(flow))
	} else {
		fmt.Fprintf(w, "routing\t%s\npath\t%s\n", cmp.Or(flow.Routing, "the mesh's"), wayOfFlow(flow))
	}
	return w.Flush()
}

func (f *flowCall) list(cmd *cobra.Command, c *client.Client, _ []string) error {
	flows, err := c.List(cmd.Context())
	switch {
	case err != nil:
		return err
	case f.asJSON:
		return json.NewEncoder(cmd.OutOrStdout()).Encode(flows)
	case len(flows) == 0:
		_, err := fmt.Fprintln(cmd.OutOrStdout(), "There are no flows.")
		return err
	}
	w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "ID\tOWNER\tFLOW\tPRIORITY\tRATE\tEXPIRES IN\tSTATE")
	for _, flow := range flows {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%v\t%s\n", flow.ID, ownerOfFlow(flow), endsOfFlow(flow), flow.Priority,
			lease.RateText(float64(flow.Rate)), time.Until(flow.Expires).Round(time.Second), stateOfFlow(flow))
	}
	return w.Flush()
}

func (f *flowCall) watch(cmd *cobra.Command, c *client.Client, _ []string) error {
	err := c.Watch(cmd.Context(), func(flow client.Flow) {
		if f.asJSON {
			_ = f.print(cmd, flow, nil) // a closed pipe ends the program
			return
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s  %s  %s  by %s  until %s  %s\n", time.Now().Format(time.TimeOnly),
			flow.ID, endsOfFlow(flow), wayOfFlow(flow), flow.Expires.Local().Format(time.TimeOnly), stateOfFlow(flow))
	})
	if cmd.Context().Err() == nil {
		return err
	}
	return nil
}

func ownerOfFlow(f client.Flow) string { return applicationName(cmp.Or(f.Owner, "-")) }

// applicationName quotes a certificate's name if it could upset a table or a terminal.
func applicationName(name string) string {
	if quoted := strconv.Quote(name); quoted[1:len(quoted)-1] != name {
		return quoted
	}
	return name
}

func endsOfFlow(f client.Flow) string {
	end := func(addr netip.Addr, port uint16) string {
		if port == 0 {
			return addr.String()
		}
		return netip.AddrPortFrom(addr, port).String()
	}
	return strings.TrimSpace(end(f.Src, f.SrcPort) + " > " + end(f.Dst, f.DstPort) + " " + f.Proto)
}

func stateOfFlow(f client.Flow) string {
	if f.State == api.Degraded {
		return "degraded: " + f.Reason
	}
	return string(f.State)
}

func wayOfFlow(f client.Flow) string {
	var branches []string
	for _, branch := range f.Tree {
		branches = append(branches, spaced(branch))
	}
	return cmp.Or(spaced(f.Path), strings.Join(branches, ", "), "none")
}

func spaced[T any](values []T) string { return strings.Trim(fmt.Sprint(values), "[]") }
