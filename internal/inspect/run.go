package inspect

import (
	"context"
	"errors"
	"flag"
	"io"
	"net/netip"
)

type command struct {
	usage       string
	least, most int // arguments
	example     string
}

var commands = map[string]command{
	"status":    {"status", 0, 0, "status"},
	"neighbors": {"neighbors", 0, 0, "neighbors --json"},
	"routes":    {"routes [ADDRESS]", 0, 1, "routes 192.168.7.2"},
	"gateways":  {"gateways", 0, 0, "gateways"},
	"flows":     {"flows", 0, 0, "flows"},
	"doctor":    {"doctor", 0, 0, "doctor"},
	"trace":     {"trace SRC[:PORT] DST[:PORT] [--proto tcp|udp] [--at ROUTER] [--rules]", 2, 2, "trace 192.168.1.2 198.51.100.1"},
}

func canonical(name string) string {
	if name == "neighbours" {
		return "neighbors"
	}
	return name
}

// IsCommand reports whether Run knows a word.
func IsCommand(name string) bool { return commands[canonical(name)] != command{} }

// Run is olsdnd's command line for these commands. olsdn has one of its own, with more in it.
func Run(ctx context.Context, out io.Writer, name string, args []string) error {
	name = canonical(name)
	p, c := Printer{Out: out}, commands[name]
	flags := flag.NewFlagSet(name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.BoolVar(&p.JSON, "json", false, "")
	var proto, at string
	if name == "trace" {
		flags.StringVar(&proto, "proto", "", "")
		flags.StringVar(&at, "at", "", "")
		flags.BoolVar(&p.Rules, "rules", false, "")
	}
	usage := "usage: olsdnd " + c.usage + " [--json]\nexample: olsdnd " + c.example
	words, err := parseMixed(flags, args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		_, err := io.WriteString(out, usage+"\n")
		return err
	case err != nil:
		return Exitf(Usage, "%w\n%s", err, usage)
	case len(words) < c.least || len(words) > c.most:
		return Exitf(Usage, "%s", usage)
	}
	switch name {
	case "status":
		return p.Status(ctx)
	case "neighbors":
		return p.Neighbors(ctx)
	case "gateways":
		return p.Gateways(ctx)
	case "flows":
		return p.Flows(ctx, nil)
	case "doctor":
		return p.Doctor(ctx, nil)
	case "routes":
		return p.Routes(ctx, words)
	}
	key, start, err := p.ParseTrace(words[0], words[1], proto, at)
	if err != nil {
		return err
	}
	return p.TraceHere(ctx, key, start)
}

// Routes prints all of OLSR's, or if words holds an address or a name, the one that leads there.
func (p Printer) Routes(ctx context.Context, words []string) (err error) {
	var to netip.Addr
	if len(words) > 0 {
		if to, err = p.ParseRouter(words[0]); err != nil {
			return err
		}
	}
	return p.routes(ctx, to)
}

// parseMixed lets flags follow the arguments.
func parseMixed(flags *flag.FlagSet, args []string) (words []string, err error) {
	for {
		if err := flags.Parse(args); err != nil || flags.NArg() == 0 {
			return words, err
		}
		words, args = append(words, flags.Arg(0)), flags.Args()[1:]
	}
}
