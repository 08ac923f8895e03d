// Package builtin turns LoadPlugin blocks into the plugins that olsdnd has
// built in.
package builtin

import (
	"errors"
	"fmt"
	"slices"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

// Loaded is a plugin that is ready to run.
type Loaded struct {
	Name   string // "jsoninfo"
	Plugin plugin.Plugin

	params []config.Param
	facts  string
}

// Same reports whether a reload may leave old running in place of l.
func (l Loaded) Same(old Loaded) bool {
	return l.Name == old.Name && l.facts == old.facts && slices.EqualFunc(l.params, old.params,
		func(a, b config.Param) bool { return a.Key == b.Key && a.Value == b.Value })
}

// Ready says what this host lacks for a plugin without which the router must not run.
func (l Loaded) Ready() error {
	if needed, ok := l.Plugin.(plugin.Prerequisite); ok {
		if err := needed.Ready(); err != nil {
			return fmt.Errorf("plugin %s: %w", l.Name, err)
		}
	}
	return nil
}

// Load checks and makes the plugins of one address family, in the order of
// the file. It starts nothing. A plugin that is not built in gets a warning.
func Load(in *config.Instance) ([]Loaded, []config.Warning, error) {
	var (
		loaded   []Loaded
		warnings []config.Warning
		errs     []error
	)
	for _, block := range merge(in.Plugins) {
		known := find(block.Name)
		if known.make == nil {
			warnings = append(warnings, block.Pos.Warnf(
				"plugin %s is not built in, so %s. Routing goes on, and other routers' messages are still relayed",
				block.Name, known.Lost))
			continue
		}
		params := param.New(in, block)
		made := known.make(params)
		found, err := params.Finish()
		warnings, errs = append(warnings, found...), append(errs, err)
		loaded = append(loaded, Loaded{block.Name, made, block.Params, params.Facts()})
	}
	if err := errors.Join(errs...); err != nil {
		return nil, warnings, err
	}
	return loaded, warnings, nil
}

// merge joins the blocks that name one plugin, since olsrd loads a library once.
func merge(blocks []config.Plugin) []config.Plugin {
	var merged []config.Plugin
	index := make(map[string]int)
	for _, block := range blocks {
		if i, seen := index[block.Name]; seen {
			merged[i].Params = slices.Concat(merged[i].Params, block.Params)
			continue
		}
		index[block.Name] = len(merged)
		merged = append(merged, block)
	}
	return merged
}
