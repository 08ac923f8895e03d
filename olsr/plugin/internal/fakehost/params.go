package fakehost

import (
	"fmt"
	"testing"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

// Maker is a plugin's constructor.
type Maker func(*param.Set) plugin.Plugin

// Try makes a plugin from keys and values in turn, and returns its warnings as one text.
func Try(maker Maker, ipv6 bool, params ...string) (p plugin.Plugin, warnings string, err error) {
	block := config.Plugin{Name: "plugin"}
	for i := 0; i < len(params); i += 2 {
		block.Params = append(block.Params, config.Param{Key: params[i], Value: params[i+1]})
	}
	set := param.New(config.DefaultInstance(ipv6), block)
	p = maker(set)
	found, err := set.Finish()
	for _, w := range found {
		warnings += fmt.Sprintln(w)
	}
	return p, warnings, err
}

// Make is Try for IPv4 and parameters that deserve no complaint.
func Make(t testing.TB, maker Maker, params ...string) plugin.Plugin {
	t.Helper()
	p, warnings, err := Try(maker, false, params...)
	if err != nil || warnings != "" {
		t.Fatalf("parameters %q: error %v, warnings %q", params, err, warnings)
	}
	return p
}
