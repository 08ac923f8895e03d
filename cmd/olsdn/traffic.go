package main

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/trace"
)

const mostFlows = 1000

type flowsFlags struct {
	limit int
	mesh  bool
}

func flowsCommand() *cobra.Command {
	var f flowsFlags
	cmd := newLook(&cobra.Command{
		Use: "flows [TEXT]", Short: "List the traffic that is running, and its paths", Args: cobra.MaximumNArgs(1),
		Long: `List the traffic that is running, and its paths.

A controller gives the busiest flows of the whole mesh. With none, this router
gives those that it steers. TEXT keeps the flows whose addresses and ports hold it.
"olsdn trace" explains a flow, and "olsdn flow" reserves a path for one.`,
		Example: "  olsdn flows\n  olsdn flows 192.168.1.2 --limit 10\n  olsdn flows :443 --json",
	}, f.run).orController()
	cmd.Flags().IntVar(&f.limit, "limit", 50, "the most flows to list, up to 1000")
	cmd.Flags().BoolVar(&f.mesh, "mesh", false, "have routers report the flows inside the mesh too, for two minutes")
	return cmd
}

func (f *flowsFlags) run(ctx context.Context, l *look, args []string) error {
	if f.limit < 1 || f.limit > mostFlows {
		return inspect.Exitf(inspect.Usage, "--limit: %d is not from 1 to %d", f.limit, mostFlows)
	}
	search := strings.ToLower(strings.Join(args, ""))
	client, err := l.controller(ctx)
	switch {
	case err != nil:
		return err
	case client != nil:
		return f.fromController(ctx, l, client, search)
	case f.mesh:
		return inspect.Exitf(inspect.Usage, "--mesh needs a controller")
	}
	found := 0
	err = l.Flows(ctx, func(flow control.Flow) bool {
		matches := strings.Contains(flow.Key.String(), search)
		if matches {
			found++
		}
		return matches && found <= f.limit
	})
	f.noteRest(l, found)
	return orHint(err)
}

func (f *flowsFlags) noteRest(l *look, total int) {
	if total > f.limit {
		l.cmd.PrintErrf("These are %d of %d flows. --limit shows more.\n", f.limit, total)
	}
}

func (f *flowsFlags) fromController(ctx context.Context, l *look, client *rest.Client, search string) error {
	if f.mesh {
		if err := client.Do(ctx, http.MethodPost, "/v1/traffic/watch", nil, nil); err != nil {
			return err
		}
		l.cmd.PrintErrln("Flows inside the mesh are listed from their next packet on, for two minutes.")
	}
	var traffic overview.Traffic
	if err := client.Get(ctx, "/v1/traffic?"+url.Values{"limit": {strconv.Itoa(f.limit)}, "search": {search}}.Encode(), &traffic); err != nil {
		return err
	}
	if l.JSON {
		return l.Encode(traffic)
	}
	if len(traffic.Flows) == 0 {
		l.Say("", "No flow is known.")
		if !traffic.MeshFlows {
			l.Say("", "Those that stay inside the mesh need --mesh.")
		}
		return nil
	}
	var rows [][]string
	for _, flow := range traffic.Flows {
		back := ""
		if flow.Gateway.IsValid() {
			back = lease.RateText(float64(flow.ReplyRate))
		}
		rows = append(rows, append(inspect.FlowCells(flow.Key), lease.RateText(float64(flow.Rate)), back, cmp.Or(l.Way(flow.Path.Route), "unknown")))
	}
	defer f.noteRest(l, traffic.Total)
	return l.Table([]string{"FROM", "TO", "PROTO", "RATE", "BACK", "PATH"}, rows)
}

func traceCommand() *cobra.Command {
	var proto, at string
	l := newLook(&cobra.Command{
		Use: "trace SRC[:PORT] DST[:PORT]", Short: "Show a packet's way, what decides at each hop, and why", Args: cobra.ExactArgs(2),
		Long: `Show a packet's way, what decides at each hop, and why. No packet is sent.

SRC and DST are addresses or routers' names. A controller asks each SDN router
on the way. With none, only this router is asked. The other hops are marked
"predicted": they follow from OLSR's topology.

Each TCP connection has a way of its own, so give its ports, as "olsdn flows"
lists them. The exit status is 4 if the packet would not arrive.`,
		Example: `  olsdn trace 192.168.1.2 192.168.7.2
  olsdn trace 192.168.1.2:40112 198.51.100.1:443
  olsdn trace town-hall school --rules`,
	}, func(ctx context.Context, l *look, args []string) error {
		client, err := l.controller(ctx)
		if err != nil {
			return err
		}
		key, start, err := l.ParseTrace(args[0], args[1], proto, at)
		switch {
		case err != nil:
			return err
		case client == nil:
			return orHint(l.TraceHere(ctx, key, start))
		}
		query := url.Values{
			"src": {key.Src.String()}, "dst": {key.Dst.String()}, "at": {inspect.Address(start)},
			"proto": {strconv.Itoa(int(key.Proto))}, "sport": {strconv.Itoa(int(key.SrcPort))}, "dport": {strconv.Itoa(int(key.DstPort))},
		}
		var t trace.Trace
		if err := client.Get(ctx, "/v1/trace?"+query.Encode(), &t); isCode(err, rest.NoRoute) {
			return inspect.Exitf(inspect.Failed, "%w. %s", err, inspect.AtHint)
		} else if err != nil {
			return err
		}
		return l.Trace(t, "")
	})
	flags := l.cmd.Flags()
	flags.StringVar(&proto, "proto", "", "tcp, udp or icmp (default: tcp with a port, and else any but tcp)")
	flags.StringVar(&at, "at", "", "the `router` at which the packet enters the mesh (default: the one that announces SRC)")
	flags.BoolVar(&l.Rules, "rules", false, "list the switch rules that the packet meets")
	return l.orController()
}
