package demo

import (
	"context"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
)

var setups = []Setup{Plain, Mixed, AllSDN}

type run struct {
	progress io.Writer
	start    time.Time

	uplink      lab.Rate
	throughputs map[Setup][]Throughput // in the order of ClientCounts
	controller  ControllerDeath
	gateway     GatewayDeath
}

// Run measures everything, tells progress of each step, and prints the results to out.
func Run(ctx context.Context, out, progress io.Writer) error {
	r := &run{progress: progress, start: time.Now(), throughputs: map[Setup][]Throughput{}}
	_, legacy := LegacyKind()
	r.say("This takes about three minutes. Legacy routers run %s.", legacy)
	if err := checkSwitch(); err != nil {
		return err
	}
	for i, setup := range setups {
		r.say("Mesh %d of %d: %s", i+1, len(setups), setup)
		if err := r.measure(ctx, setup); err != nil {
			return fmt.Errorf("%s: %w", setup, err)
		}
	}
	fmt.Fprintf(out, "\nSix routers, two gateways with %s/s each, one TCP download for each client.\n", r.uplink)
	fmt.Fprintf(out, "Legacy routers run %s.\n\n", legacy)
	return r.print(out)
}

func checkSwitch() error {
	if _, err := lab.FindProgram("ovs-vswitchd"); err != nil {
		return fmt.Errorf("the demo needs Open vSwitch (Debian: apt-get install openvswitch-switch): %w", err)
	}
	return lab.CheckTUN()
}

func (r *run) say(format string, args ...any) {
	elapsed := int(time.Since(r.start).Seconds())
	fmt.Fprintf(r.progress, "[%d:%02d] %s\n", elapsed/60, elapsed%60, fmt.Sprintf(format, args...))
}

func (r *run) measure(ctx context.Context, setup Setup) error {
	sc, err := Scenario(setup)
	if err != nil {
		return err
	}
	l, err := lab.Start(ctx, sc, lab.Options{})
	if err != nil {
		return err
	}
	defer l.Close()
	r.say("  waiting for the routers to find each other")
	m, err := Prepare(ctx, l)
	if err != nil {
		return err
	}
	r.uplink = m.Near.Router.Uplink.Rate
	for _, clients := range ClientCounts {
		t, err := m.Measure(ctx, clients)
		if err != nil {
			return err
		}
		r.say("  %d clients: %.2f Mbit/s; %d by the near gateway, %d by the far", clients, mbits(t.Rate), t.Near, t.Far)
		r.throughputs[setup] = append(r.throughputs[setup], t)
	}
	if setup != Mixed {
		return nil
	}
	r.say("  kill -9 of the controller under traffic, and a new one %v later", Outage)
	if r.controller, err = m.KillController(ctx); err != nil {
		return err
	}
	r.say("  the near gateway dies")
	r.gateway, err = m.KillGateway(ctx, m.Near)
	return err
}

func mbits(rate lab.Rate) float64 { return float64(rate) / float64(lab.Mbit) }

func (r *run) print(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "clients\t%s\t%s\t%s\n", Plain, Mixed, AllSDN)
	var received, switched int64
	for i, clients := range ClientCounts {
		plain := mbits(r.throughputs[Plain][i].Rate)
		fmt.Fprintf(table, "%d\t%.2f Mbit/s", clients, plain)
		for _, setup := range setups[1:] {
			t := r.throughputs[setup][i]
			fmt.Fprintf(table, "\t%.2f Mbit/s (%.2fx)", mbits(t.Rate), mbits(t.Rate)/plain)
			received, switched = received+t.Received, switched+t.Switched
		}
		fmt.Fprintln(table)
	}
	fmt.Fprintf(table, "\nWith the controller, clients received %.1f MB, and the gateways' Open vSwitch\n"+
		"rules counted %.1f MB into paths, headers included.\n\n", float64(received)/1e6, float64(switched)/1e6)

	c, g := r.controller, r.gateway
	fmt.Fprintf(table, "controller killed\tpings lost at 100 Hz\t%d of %d\n", c.Ping.Lost, c.Ping.Sent)
	fmt.Fprintf(table, "\trunning downloads finished\t%d of %d\n", c.Finished, c.Downloads)
	fmt.Fprintf(table, "\tnew flows opened\t%d of %d\n", c.Opened, c.NewFlows)
	fmt.Fprintf(table, "controller back\tnew flows balanced after\t%.1f s\n", c.Rebalanced.Seconds())
	fmt.Fprintf(table, "gateway dead\tOLSR knew after\t%.1f s\n", g.Known.Seconds())
	fmt.Fprintf(table, "\tnew flows on the other from then\t%d of %d\n", g.Moved, g.NewFlows)
	return table.Flush()
}
