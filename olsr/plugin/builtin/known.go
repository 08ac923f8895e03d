package builtin

import (
	"slices"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/arprefresh"
	"github.com/olsdn/olsdn/olsr/plugin/internal/dotdraw"
	"github.com/olsdn/olsdn/olsr/plugin/internal/dyngw"
	"github.com/olsdn/olsdn/olsr/plugin/internal/filtergw"
	"github.com/olsdn/olsdn/olsr/plugin/internal/httpinfo"
	"github.com/olsdn/olsdn/olsr/plugin/internal/jsoninfo"
	"github.com/olsdn/olsdn/olsr/plugin/internal/nameservice"
	"github.com/olsdn/olsdn/olsr/plugin/internal/netjson"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
	"github.com/olsdn/olsdn/olsr/plugin/internal/secure"
	"github.com/olsdn/olsdn/olsr/plugin/internal/sgwdynspeed"
	"github.com/olsdn/olsdn/olsr/plugin/internal/txtinfo"
	"github.com/olsdn/olsdn/olsr/plugin/internal/watchdog"
)

// Status says what becomes of one of olsrd's plugins.
type Status struct {
	Name string
	// Lost says what goes missing, and is empty for a plugin that is built in.
	Lost string

	make func(*param.Set) plugin.Plugin
}

var known = []Status{
	// Plugins that answer questions.
	{Name: "dot_draw", make: dotdraw.New},
	{Name: "httpinfo", make: httpinfo.New},
	{Name: "jsoninfo", make: jsoninfo.New},
	{Name: "netjson", make: netjson.New},
	{Name: "txtinfo", make: txtinfo.New},

	// Plugins that act.
	{Name: "arprefresh", make: arprefresh.New},
	{Name: "dyn_gw", make: dyngw.New},
	{Name: "dyn_gw_plain", make: dyngw.NewPlain},
	{Name: "filtergw", make: filtergw.New},
	{Name: "nameservice", make: nameservice.New},
	{Name: "secure", make: secure.New},
	{Name: "sgwdynspeed", make: sgwdynspeed.New},
	{Name: "watchdog", make: watchdog.New},

	// The rest of olsrd's.
	{Name: "bmf", Lost: "multicast and broadcast packets are not carried across the mesh"},
	{Name: "mdns", Lost: "multicast DNS is not carried to or from this router's networks"},
	{Name: "mini", Lost: "its example does not run"},
	{Name: "p2pd", Lost: "service discovery is not carried to or from this router's networks"},
	{Name: "pgraph", Lost: "its port serves no topology"},
	{Name: "poprouting", Lost: "the timers cannot be tuned through its port"},
	{Name: "pud", Lost: "this router neither sends nor reports positions"},
	{Name: "quagga", Lost: "no routes are exchanged with Quagga"},
}

// Known lists olsrd's plugins, those that are built in first.
func Known() []Status { return slices.Clone(known) }

func find(name string) Status {
	for _, s := range known {
		if s.Name == name {
			return s
		}
	}
	return Status{Name: name, Lost: "nothing that it does is done"}
}
