package config

import (
	"cmp"
	"reflect"
)

// Load reads a file in any of the three formats.
func Load(path string) (*Config, []Warning, error) {
	return (&Command{Files: []string{path}}).Load()
}

// Load reads the files and applies the flags. Call it again to reload.
func (c *Command) Load() (*Config, []Warning, error) {
	l := &loader{cmd: c, origins: map[any]origin{}}
	cfg, err := l.load()
	if err != nil {
		return nil, nil, err
	}
	return cfg, Tidy(l.warnings), nil
}

func (l *loader) load() (*Config, error) {
	cfg := new(Config)
	drafts, err := l.readFiles(cfg)
	if err != nil {
		return nil, err
	}
	if len(drafts) == 0 && l.cmd.has("-i") {
		drafts = append(drafts, newDraft(commandLine))
	}
	if err := cmp.Or(l.checkTags(reflect.ValueOf(cfg)), l.applyProcessFlags(cfg), l.applyIPv6Flag(drafts)); err != nil {
		return nil, err
	}
	for _, d := range drafts {
		if err := l.addInstance(cfg, d); err != nil {
			return nil, err
		}
	}
	return cfg, l.checkWhole(cfg)
}

func (l *loader) applyIPv6Flag(drafts []*draft) error {
	if !l.cmd.has("-ipv6") || len(drafts) == 0 {
		return nil
	}
	if len(drafts) > 1 {
		return commandLine.Errorf("-ipv6: the config already routes both families")
	}
	drafts[0].IPv6 = true
	return nil
}

func (l *loader) addInstance(cfg *Config, d *draft) (err error) {
	slot := &cfg.OLSR
	if d.IPv6 {
		slot = &cfg.OLSR6
	}
	if *slot != nil {
		return d.pos.Errorf("IPv%s is already configured by an earlier file", ipVersionName(d.IPv6))
	}
	if err := l.applyFlags(d); err != nil {
		return err
	}
	*slot, err = l.finish(d)
	return err
}

func (l *loader) checkWhole(cfg *Config) error {
	if len(cfg.Instances()) == 0 && (l.cmd.program != "" || cfg.Controller == nil && cfg.BGP == nil || cfg.SDN != nil) {
		return Pos{File: cfg.File}.Errorf("there is nothing to route: the file has neither an olsr nor an olsr6 section")
	}
	switch sdn := cfg.SDN; {
	case sdn == nil:
		if g := cfg.Gateway; g != nil && (g.Probe != nil || g.NAT || g.Cap > 0 || g.UploadCap > 0) {
			l.warnAt(&g.Capacity, "has no effect without an sdn section")
			l.warnAt(&g.UploadCapacity, "has no effect without an sdn section")
			break
		}
		l.warnAt(&cfg.Gateway, "has no effect without an sdn section or a probe; to offer the uplink by OLSR, announce 0.0.0.0/0")
	case sdn.ControlSubnet != sdn.ControlSubnet.Masked():
		return l.blame(&sdn.ControlSubnet).errorf("not a network address; its network is %s", sdn.ControlSubnet.Masked())
	case cfg.SDNInstance() == nil:
		l.warnAt(&cfg.SDN, "has no effect: its control_subnet is of an IP version that is not routed")
	case sdn.Datapath == "kernel" && cfg.sharedInterface() != "":
		l.warnAt(&sdn.Datapath, "cuts the other IP version's OLSR off from "+cfg.sharedInterface()+"; use auto or userspace")
	}
	if v4, v6 := cfg.OLSR, cfg.OLSR6; v4 != nil && v6 != nil {
		if v4.LockFile == v6.LockFile {
			return l.blame(&v6.LockFile, &v4.LockFile).errorf("IPv4 and IPv6 each need a file of their own")
		}
		if v4.StateFile == v6.StateFile && v4.StateFile != "" {
			return l.blame(&v6.StateFile, &v4.StateFile).errorf("IPv4 and IPv6 each need a file of their own")
		}
	}
	return cmp.Or(l.checkExternal(cfg), l.checkBGP(cfg), l.checkPublic(cfg.Gateway), l.checkProbe(cfg), l.checkPriorities(cfg),
		l.checkGateway(cfg), l.checkGatewayLists(cfg.SDN))
}
