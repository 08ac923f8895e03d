package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/version"
)

func manCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "man FOLDER",
		Short:   "Write the man pages of olsdn and olsdnd",
		Example: "  olsdn man /usr/local/share/man",
		Args:    cobra.ExactArgs(1),
		Hidden:  true,
		RunE: func(cmd *cobra.Command, args []string) error {
			return errors.Join(daemonPage().save(args[0]), writePages(cmd.Root(), args[0]))
		},
	}
}

// manPage is roff. cobra's own generator takes help for Markdown, and would reflow its tables.
type manPage struct {
	name    string
	section int
	text    strings.Builder
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`)

func newPage(name string, section int, summary string) *manPage {
	p := &manPage{name: name, section: section}
	fmt.Fprintf(&p.text, ".TH %s %d \"\" \"olsdn %s\" \"olsdn manual\"\n.nh\n.ad l\n.SH NAME\n%s \\- %s\n",
		strings.ToUpper(name), section, version.String(), roffEscapes.Replace(name), roffEscapes.Replace(summary))
	return p
}

func (p *manPage) line(text string) { p.text.WriteString(`\&` + roffEscapes.Replace(text) + "\n") }

// add fills plain paragraphs, and leaves those with an indented line as they are.
func (p *manPage) add(heading, body string) {
	if strings.TrimSpace(body) == "" {
		return
	}
	fmt.Fprintf(&p.text, ".SH %s\n", heading)
	for i, paragraph := range strings.Split(strings.Trim(body, "\n"), "\n\n") {
		if i > 0 {
			p.text.WriteString(".PP\n")
		}
		if strings.Contains("\n"+paragraph, "\n ") {
			p.text.WriteString(".nf\n")
		}
		for line := range strings.SplitSeq(paragraph, "\n") {
			p.line(line)
		}
		p.text.WriteString(".fi\n")
	}
}

// list takes terms and their meanings in turn.
func (p *manPage) list(heading string, entries ...string) {
	if len(entries) > 0 {
		fmt.Fprintf(&p.text, ".SH %s\n", heading)
	}
	for i := 0; i+1 < len(entries); i += 2 {
		fmt.Fprintf(&p.text, ".TP\n\\fB%s\\fR\n", roffEscapes.Replace(entries[i]))
		p.line(entries[i+1])
	}
}

func (p *manPage) save(root string) error {
	dir := filepath.Join(root, fmt.Sprint("man", p.section))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, fmt.Sprint(p.name, ".", p.section)), []byte(p.text.String()), 0o644)
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

// writePages writes a page for cmd, and for each command under it.
func writePages(cmd *cobra.Command, root string) error {
	var commands []string
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			if err := writePages(sub, root); err != nil {
				return err
			}
			commands = append(commands, pageName(sub)+"(1)", sub.Short)
		}
	}
	p := newPage(pageName(cmd), 1, cmd.Short)
	if cmd.Runnable() {
		p.add("SYNOPSIS", cmd.UseLine())
	} else {
		p.add("SYNOPSIS", cmd.CommandPath()+" COMMAND")
	}
	p.add("DESCRIPTION", cmd.Long)
	p.list("COMMANDS", commands...)
	p.list("OPTIONS", options(cmd)...)
	p.add("EXAMPLES", cmd.Example)
	if cmd.HasParent() {
		p.add(`"SEE ALSO"`, pageName(cmd.Parent())+"(1), olsdnd(8)")
	} else {
		p.add(`"SEE ALSO"`, "olsdnd(8), and the manual in /usr/share/doc/olsdn.")
	}
	return p.save(root)
}

func options(cmd *cobra.Command) (entries []string) {
	for line := range strings.Lines(cmd.LocalFlags().FlagUsages() + cmd.InheritedFlags().FlagUsages()) {
		flag, meaning, _ := strings.Cut(strings.TrimSpace(line), "   ")
		entries = append(entries, flag, strings.TrimSpace(meaning))
	}
	return entries
}

func daemonPage() *manPage {
	synopsis, flags, _ := strings.Cut(config.Usage, "\n\n")
	p := newPage("olsdnd", 8, "OLSR routing daemon that can drive Open vSwitch")
	p.add("SYNOPSIS", strings.Replace(synopsis, "usage:", "      ", 1))
	p.add("DESCRIPTION", "olsdnd routes a mesh by OLSR, and reads olsrd's flags and files. With an sdn section\n"+
		"in its YAML file it also lets a controller steer flows.")
	p.add("OPTIONS", flags)
	p.list("SIGNALS",
		"TERM, INT, QUIT", "Say goodbye to the neighbours, remove the routes, and exit.",
		"HUP", "Reload in place. A bad file is logged and changes nothing.",
		"USR2", "Become the binary now on disk, with no change to the routes.")
	p.list("FILES", config.DefaultIdentity, "The router's certificate and key, for SDN.")
	p.add(`"SEE ALSO"`, "olsdn(1), and the manual in /usr/share/doc/olsdnd.")
	return p
}
