package daemon

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/internal/ubus"
)

// maxMultiplier is the most that olsrd's 16.16 fixed point holds.
const maxMultiplier = 65535

// ubusParts offer the object that OpenWrt's patch adds to olsrd.
func ubusParts(d *daemon, cfg *config.Config) (parts []part) {
	for _, in := range cfg.Instances() {
		name := "olsrd"
		if in.IPv6 {
			name = "olsrd6"
		}
		m := ubusMethods{d, d.node(in.IPv6)}
		object := ubus.Object{Name: name, Methods: []ubus.Method{
			{Name: "add_interface", Params: []string{"ifname", "lqm"}, Call: m.addInterface},
			{Name: "del_interface", Params: []string{"ifname", "lqm"}, Call: m.deleteInterface},
		}}
		parts = append(parts, part{name: "ubus " + name, run: func(ctx context.Context) error {
			object.Serve(ctx, ubus.DefaultSocket, m.node.Log())
			return nil
		}})
	}
	return parts
}

type ubusMethods struct {
	daemon *daemon
	node   *node.Node
}

func (m ubusMethods) addInterface(ctx context.Context, args ubus.Strings) (ubus.Strings, error) {
	name := args["ifname"]
	cfg := m.daemon.cfg.Load()
	in := cfg.OLSR
	if m.node.IPv6() {
		in = cfg.OLSR6
	}
	if in == nil {
		return nil, ubus.NotFound // a reload is taking this family away
	}
	if name == "" || len(name) >= unix.IFNAMSIZ || strings.ContainsAny(name, "/ \t\r\n") {
		return nil, ubus.InvalidArgument
	}
	iface := in.NewInterface(name)
	if lqm := strings.TrimSpace(args["lqm"]); lqm != "" {
		factor, err := strconv.ParseFloat(lqm, 64)
		if inRange := factor >= 0 && factor <= maxMultiplier; err != nil || !inRange {
			return nil, ubus.InvalidArgument
		}
		iface.Multipliers = []config.Multiplier{{Factor: factor}}
	}
	return m.reply("adding", name, m.node.AddInterface(ctx, iface))
}

func (m ubusMethods) deleteInterface(ctx context.Context, args ubus.Strings) (ubus.Strings, error) {
	name, given := args["ifname"]
	if !given {
		return nil, ubus.InvalidArgument
	}
	return m.reply("deleting", name, m.node.DeleteInterface(ctx, name))
}

func (m ubusMethods) reply(action, name string, err error) (ubus.Strings, error) {
	switch {
	case errors.Is(err, node.ErrInterfaceExists) || errors.Is(err, node.ErrNoInterface):
		return nil, ubus.PermissionDenied
	case err != nil:
		m.node.Log().Warn("ubus: "+action+" an interface failed", "interface", name, "error", err)
		return nil, err
	}
	m.node.Log().Info("ubus: "+action+" an interface", "interface", name)
	return ubus.Strings{action: name}, nil
}
