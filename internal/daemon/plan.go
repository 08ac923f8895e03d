package daemon

import (
	"errors"
	"fmt"
	"os"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/olsr/plugin/builtin"
)

// plan is a config that has passed every check that needs no running router.
type plan struct {
	cfg      *config.Config
	plugins  map[*config.Instance][]builtin.Loaded
	warnings []config.Warning
}

func loadPlan(cmd *config.Command) (p *plan, err error) {
	// A fault in reading a file must not end a daemon that was only reloading.
	defer contain.As(&err)
	p = &plan{plugins: map[*config.Instance][]builtin.Loaded{}}
	if p.cfg, p.warnings, err = cmd.Load(); err != nil {
		return nil, err
	}
	if len(p.cfg.Instances()) == 0 {
		return nil, errors.New(p.cfg.File + ": nothing to route: the file has no olsr or olsr6 section")
	}
	for _, in := range p.cfg.Instances() {
		loaded, warnings, err := builtin.Load(in)
		if err != nil {
			return nil, err
		}
		for _, l := range loaded {
			if err := l.Ready(); err != nil {
				return nil, err
			}
		}
		p.plugins[in], p.warnings = loaded, append(p.warnings, warnings...)
	}
	p.warnings = config.Tidy(p.warnings)
	return p, nil
}

func (p *plan) printWarnings() {
	for _, w := range p.warnings {
		fmt.Fprintln(os.Stderr, w)
	}
}
