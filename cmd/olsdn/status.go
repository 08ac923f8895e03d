package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/controller"
)

var noTables control.Tables

// controllerStatus sums up what a controller knows.
type controllerStatus struct {
	Version    string                     `json:"version,omitempty"`
	Routers    int                        `json:"routers"`
	SDNRouters int                        `json:"sdn_routers"`
	Gateways   []controller.GatewayStatus `json:"gateways"`
	Cluster    store.Status               `json:"cluster"`
}

func statusCommand() *cobra.Command {
	return newLook(&cobra.Command{
		Use: "status", Short: "Show how this router and the mesh are doing", Args: cobra.NoArgs,
		Long: `Show how this router and the mesh are doing.

It asks the olsdnd and the controller on this host, whichever run. The exit
status is 4 if no neighbour is up, if SDN is configured and has no switch or no
controller, or if the controller has no topology or no quorum.`,
		Example: `  olsdn status
  olsdn status --json | jq .problems
  olsdn status --controller https://10.0.254.1:6982 --identity ~/admin`,
	}, status).orController()
}

func status(ctx context.Context, l *look, _ []string) error {
	client, err := l.controller(ctx)
	if err != nil {
		return err
	}
	if client == nil {
		return orHint(l.Status(ctx))
	}
	routers, err := l.Statuses(ctx, noTables)
	if err != nil && !errors.Is(err, inspect.ErrNoDaemon) {
		l.cmd.PrintErrln("warning:", err)
	}
	report := inspect.NewReport(routers)
	c, err := l.controllerStatus(ctx, client)
	if err != nil {
		return err
	}
	if c.Routers == 0 {
		report.Problems = append(report.Problems, "no router supplies the topology: the one beside the controller needs sdn.local_controller")
	}
	if !c.Cluster.Quorum {
		report.Problems = append(report.Problems, `the controllers have no quorum: see "olsdn cluster status"`)
	}
	if l.JSON {
		return cmp.Or(l.Encode(struct {
			inspect.Report
			Controller controllerStatus `json:"controller"`
		}{report, c}), report.Verdict())
	}
	if l.Routers(routers); len(routers) > 0 {
		fmt.Fprintln(l.Out)
	}
	l.printController(c)
	return report.Verdict()
}

func (l *look) controllerStatus(ctx context.Context, client *rest.Client) (controllerStatus, error) {
	c := controllerStatus{Version: l.mesh.Revision, Routers: len(l.mesh.Nodes)}
	for _, n := range l.mesh.Nodes {
		if n.Properties.SDN {
			c.SDNRouters++
		}
	}
	var list controller.GatewayList
	err := cmp.Or(client.Get(ctx, "/v1/cluster", &c.Cluster), client.Get(ctx, "/v1/gateways", &list))
	c.Gateways = list.Gateways
	return c, err
}

func (l *look) printController(c controllerStatus) {
	l.Field("controller", "%s %s", l.cmd.Flag("controller").Value, c.Version)
	l.Field("mesh", "%s, %d with SDN", inspect.Count(c.Routers, "router"), c.SDNRouters)
	up, flows := 0, 0
	for _, g := range c.Gateways {
		if flows += g.Flows; g.State == "up" {
			up++
		}
	}
	l.Field("internet", "%d of %s up, %s", up, inspect.Count(len(c.Gateways), "gateway"), inspect.Count(flows, "flow"))
	if members := c.Cluster.Members; len(members) > 1 {
		reached := slices.DeleteFunc(slices.Clone(members), func(m store.MemberStatus) bool { return m.State == "unreachable" })
		l.Field("cluster", "%d of %d controllers in reach", len(reached), len(members))
	}
}
