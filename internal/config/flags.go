package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Command is a parsed command line.
type Command struct {
	Help, Version bool
	// Files are read in order, each over the one before.
	Files []string
	// Resolve finds the devices of UCI's logical interfaces. If it is nil,
	// netifd and OpenWrt's network file are asked.
	Resolve Resolver
	// Offline says that the files may be another router's, so that a
	// config_file that is not on this machine is only a warning.
	Offline bool

	program string // set for a daemon's command line
	flags   []givenFlag
}

// Usage describes the flags.
const Usage = `usage: olsdnd [-f FILE] [-i INTERFACE...] [flags]
       olsdnd status|neighbors|routes|gateways|flows|doctor [--json]
       olsdnd trace SRC DST [--json]
       olsdnd enrol TOKEN [-identity FOLDER] [-controller ADDRESS] [-replace]

  -f FILE          olsdn.yaml, olsrd.conf or a UCI file; may be repeated
  -i INTERFACE...  mesh interfaces, beside those of the file
  -d LEVEL         debug level, 0 to 9; at 0 the daemon goes into the background
  -nofork          stay in the foreground
  -pidfile FILE    write the process id there
  -ipv6            route IPv6 instead of IPv4
  -lql LEVEL       link quality level: 0 (hop count) or 2 (ETX)
  -lqa FACTOR      link quality aging, 0.01 to 1
  -lqnt FACTOR     NAT threshold, 0.1 to 1
  -check           as the first argument: load the config and exit
  -v, -h           print the version, or this text

For the interfaces of -i:
  -hint, -tcint, -midint, -hnaint SECONDS
                   a message's interval; it is valid three times as long
  -bcast ADDRESS   IPv4 broadcast address
  -multi ADDRESS   IPv6 multicast address

Without -f, olsdnd reads ` + defaultYAML + `, or else ` + defaultConf + `.
Called as olsrd, it reads only the latter.
`

var commandLine = Pos{File: "command line"}

// flag is one of olsrd's options.
type flag struct {
	name     string
	hasValue bool
	// key or interfaceKey is the YAML path of the field that it sets.
	key, interfaceKey string
	// lost marks a flag that is ignored.
	lost string
}

type givenFlag struct {
	flag
	value string
}

func (g givenFlag) origin() origin { return origin{commandLine, g.name, g.value} }

var flags = []flag{
	{name: "-f", hasValue: true},
	{name: "-i", hasValue: true},
	{name: "-h"},
	{name: "-v"},
	{name: "-nofork"},
	{name: "-pidfile", hasValue: true},
	{name: "-ipv6"},
	{name: "-hemu", hasValue: true},
	{name: "-d", hasValue: true, key: "debug_level"},
	{name: "-lql", hasValue: true, key: "link_quality.level"},
	{name: "-lqa", hasValue: true, key: "link_quality.aging"},
	{name: "-lqnt", hasValue: true, key: "nat_threshold"},
	{name: "-T", hasValue: true, key: "inert.poll_rate"},
	{name: "-ipc", key: "inert.ipc_connections"},
	{name: "-delgw", key: "routes.delete_gateways"},
	{name: "-bcast", hasValue: true, interfaceKey: "ipv4_broadcast"},
	{name: "-multi", hasValue: true, interfaceKey: "ipv6_multicast"},
	{name: "-hint", hasValue: true, interfaceKey: "hello"},
	{name: "-tcint", hasValue: true, interfaceKey: "tc"},
	{name: "-midint", hasValue: true, interfaceKey: "mid"},
	{name: "-hnaint", hasValue: true, interfaceKey: "hna"},
	{name: "-lqw", hasValue: true, lost: "link quality is averaged as LinkQualityAlgorithm and -lqa say"},
	{name: "-dispin", lost: "received packets are not shown; use tshark"},
	{name: "-dispout", lost: "sent packets are not shown; use tshark"},
}

var flagAliases = map[string]string{"/?": "-h", "--help": "-h", "-help": "-h", "--version": "-v", "-version": "-v"}

// ParseArgs reads olsrd's command line. argv[0] is the program's name.
func ParseArgs(argv []string) (*Command, error) {
	c := &Command{program: "olsdnd"}
	if len(argv) > 0 {
		c.program, argv = filepath.Base(argv[0]), argv[1:]
	}
	for len(argv) > 0 {
		f, err := findFlag(argv[0])
		if err != nil {
			return nil, err
		}
		argv = argv[1:]
		values := []string{""}
		if f.hasValue {
			n := countValues(f, argv)
			if n == 0 {
				return nil, commandLine.Errorf("%s needs a value", f.name)
			}
			values, argv = argv[:n], argv[n:]
		}
		for _, value := range values {
			c.add(givenFlag{f, value})
		}
	}
	return c, nil
}

func findFlag(arg string) (flag, error) {
	names := make([]string, len(flags))
	for i, f := range flags {
		if f.name == arg || f.name == flagAliases[arg] {
			return f, nil
		}
		names[i] = f.name
	}
	return flag{}, commandLine.Errorf("unknown flag %q; the nearest known one is %s, and -h lists them", clip(arg), nearest(arg, names))
}

// countValues says how many of args belong to the flag: -i takes all up to the next flag.
func countValues(f flag, args []string) int {
	if f.name != "-i" {
		return min(1, len(args))
	}
	if i := slices.IndexFunc(args, func(a string) bool { return strings.HasPrefix(a, "-") }); i >= 0 {
		return i
	}
	return len(args)
}

func (c *Command) add(g givenFlag) {
	switch g.name {
	case "-f":
		c.Files = append(c.Files, g.value)
	case "-h":
		c.Help = true
	case "-v":
		c.Version = true
	default:
		c.flags = append(c.flags, g)
	}
}

func (c *Command) has(name string) bool {
	return slices.ContainsFunc(c.flags, func(g givenFlag) bool { return g.name == name })
}

// applyProcessFlags applies the flags that belong to no address family.
func (l *loader) applyProcessFlags(cfg *Config) error {
	for _, g := range l.cmd.flags {
		switch {
		case g.name == "-nofork":
			cfg.Foreground = true
		case g.name == "-pidfile":
			cfg.PidFile = g.value
		case g.name == "-hemu":
			return g.origin().errorf("host emulation is not supported; `olsdn lab` builds a mesh on one machine")
		case g.lost != "":
			l.warnf(commandLine, "%s is obsolete and ignored: %s", g.name, g.lost)
		}
	}
	return nil
}

// applyFlags applies the other flags, after the files, as olsrd does.
func (l *loader) applyFlags(d *draft) error {
	var added []*Interface
	settings := new(Interface)
	for _, g := range l.cmd.flags {
		var err error
		switch {
		case g.key != "":
			err = l.setFlag(d.Instance, g.key, g)
		case g.interfaceKey != "":
			err = l.setFlag(settings, g.interfaceKey, g)
		case g.name == "-i" && d.byName[g.value] == nil:
			var iface *Interface
			iface, err = d.mention(g.value, commandLine)
			added = append(added, iface)
		}
		if err != nil {
			return err
		}
	}
	// olsrd puts each of them first, so the last one gives the main address.
	slices.Reverse(added)
	d.interfaces = slices.Concat(added, d.interfaces[:len(d.interfaces)-len(added)])
	return l.configureFlagged(d, settings)
}

func (l *loader) configureFlagged(d *draft, settings *Interface) error {
	for _, g := range l.cmd.flags {
		if g.name == "-i" {
			if err := l.configure(d.byName[g.value], settings); err != nil {
				return err
			}
		}
		if g.interfaceKey != "" && !l.cmd.has("-i") {
			l.warnf(commandLine, "%s: ignored: it applies to the interfaces of -i, and there are none", g.origin())
		}
	}
	return nil
}

func (l *loader) setFlag(target any, key string, g givenFlag) (err error) {
	f, ok := fieldAt(target, key)
	if !ok {
		return fmt.Errorf("flag %s sets the unknown key %s", g.name, key)
	}
	switch dst := f.ptr().(type) {
	case *Timer:
		dst.Interval, err = parseSeconds(g.value)
		dst.Validity = 3 * dst.Interval
		l.origins[&dst.Interval], l.origins[&dst.Validity] = g.origin(), g.origin()
	case *time.Duration:
		*dst, err = parseSeconds(g.value)
	default:
		if !g.hasValue {
			err = setScalar(f.value, "1")
		} else {
			err = setScalar(f.value, g.value)
		}
	}
	if err != nil {
		return g.origin().errorf("%v", f.explain(err))
	}
	l.origins[f.ptr()] = g.origin()
	return nil
}
