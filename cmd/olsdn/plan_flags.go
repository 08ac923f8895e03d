package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/planner"
)

// assumptionFlags adds the flags that complete a graph. The result reads them once they are parsed.
func assumptionFlags(cmd *cobra.Command) func() (planner.Options, error) {
	o := planner.DefaultOptions()
	flags := cmd.Flags()
	rate := func(name string, to *float64, usage string) {
		flags.Func(name, usage, func(text string) (err error) {
			*to, err = parseRate(text)
			return err
		})
	}
	link := func(name string, cable bool) {
		flags.Func(name, "the link `A,B,RATE` is a "+name+" of that rate; repeatable", func(text string) error {
			a, b, rate, err := parsePair(text)
			o.Links = append(o.Links, planner.LinkOption{A: a, B: b, Rate: rate, Cable: cable})
			return err
		})
	}
	flags.StringSliceVar(&o.Upgraded, "upgraded", nil, "`routers` that run SDN already")
	flags.Func("gateway", "`ROUTER[,RATE]` is a gateway, in place of the graph's; repeatable", func(text string) (err error) {
		name, rate, hasRate := strings.Cut(text, ",")
		g := planner.Gateway{Router: name}
		if hasRate {
			g.Rate, err = parseRate(rate)
		}
		o.Gateways = append(o.Gateways, g)
		return err
	})
	rate("uplink-rate", &o.UplinkRate, "the `rate` of a gateway's uplink (default 100Mbit)")
	policy := flags.String("gateway-policy", "weighted", "the controller's `policy`: weighted or nearest")
	rate("radio-rate", &o.RadioRate, "the `rate` of a radio link with no loss and no neighbour (default 20Mbit)")
	rate("cable-rate", &o.CableRate, "the `rate` of a cable (default 100Mbit)")
	flags.BoolVar(&o.AllCables, "cables", false, "take every link for a cable, which shares no airtime")
	link("radio", false)
	link("cable", true)
	traffic := flags.String("traffic", "", "`kind` of traffic: internet or mesh (default internet, if there is a gateway)")
	rate("flow-rate", &o.FlowRate, "the `rate` of each flow of that traffic (default enough to congest the mesh)")
	flags.Uint64Var(&o.Seed, "seed", 1, "the `number` that picks the flows of mesh traffic")
	flags.Func("flow", "a flow `FROM,TO,RATE`, in place of that traffic; FROM may be internet; repeatable", func(text string) error {
		from, to, rate, err := parsePair(text)
		o.Flows = append(o.Flows, planner.Flow{From: from, To: to, Rate: rate})
		return err
	})
	for _, other := range []string{"traffic", "flow-rate", "seed"} {
		cmd.MarkFlagsMutuallyExclusive("flow", other)
	}
	return func() (planner.Options, error) {
		o.Traffic, o.NearestGateway = planner.Traffic(*traffic), *policy == "nearest"
		if o.Traffic != "" && o.Traffic != planner.InternetTraffic && o.Traffic != planner.MeshTraffic {
			return o, fmt.Errorf("--traffic is %q: use internet or mesh", *traffic)
		}
		if *policy != "weighted" && *policy != "nearest" {
			return o, fmt.Errorf("--gateway-policy is %q: a plan can model weighted or nearest", *policy)
		}
		return o, nil
	}
}

func parseRate(text string) (float64, error) {
	var rate config.Rate
	if err := rate.UnmarshalText([]byte(strings.TrimSpace(text))); err != nil {
		return 0, err
	}
	if rate == 0 {
		return 0, errors.New("the rate must be above 0")
	}
	return float64(rate), nil
}

func parsePair(text string) (a, b string, rate float64, err error) {
	parts := strings.Split(text, ",")
	if len(parts) != 3 {
		return "", "", 0, errors.New("want two routers and a rate, such as 10.0.0.1,10.0.0.2,5Mbit")
	}
	rate, err = parseRate(parts[2])
	return parts[0], parts[1], rate, err
}
