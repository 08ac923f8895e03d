package main

import (
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/inspect"
)

// exampleCall finds what an example passes to olsdn, up to a pipe, a redirection or a comment.
var exampleCall = regexp.MustCompile(`(?m)(?:^|\s)olsdn((?: +(?:'[^']*'|"[^"]*"|[^\s|>#'"][^\s]*))+)`)

func TestEveryCommandHasExamplesThatParse(t *testing.T) {
	word := regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)
	eachCommand(rootCommand(), func(cmd *cobra.Command) {
		calls := exampleCall.FindAllStringSubmatch(cmd.Example, -1)
		if len(calls) == 0 && !cmd.Hidden {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for _, call := range calls {
			target, args, err := rootCommand().Find(word.FindAllString(call[1], -1))
			if err == nil {
				err = target.ParseFlags(args)
			}
			if err == nil {
				err = target.ValidateArgs(target.Flags().Args())
			}
			if err != nil || !strings.HasPrefix(target.CommandPath(), cmd.CommandPath()) {
				t.Errorf("%s: the example olsdn%s: %v", cmd.CommandPath(), call[1], err)
			}
		}
	})
}

func typeLine(t *testing.T, line string) (string, error) {
	var out strings.Builder
	root := rootCommand()
	root.SetOut(&out)
	root.SetErr(io.Discard)
	root.SetArgs(strings.Split(line, " "))
	err := execute(t.Context(), root)
	return out.String(), err
}

func TestExitStatuses(t *testing.T) {
	absent := t.TempDir() + "/absent"
	for line, want := range map[string]int{
		"stauts": inspect.Usage, "status now": inspect.Usage, "flow lsit": inspect.Usage, "flows --limit 0": inspect.Usage,
		"trace 10.0.0.1": inspect.Usage, "events -n -1": inspect.Usage, "status --local --controller " + absent: inspect.Usage,
		"migrate --nonsense": inspect.Failed, "check " + absent: inspect.Failed,
		"status --controller " + absent: inspect.NoAnswer, "flow list --controller " + absent: inspect.NoAnswer,
	} {
		if _, err := typeLine(t, line); err == nil || exitStatus(err) != want {
			t.Errorf("olsdn %s: want status %d, got %d: %v", line, want, exitStatus(err), err)
		}
	}
}

func TestCompletion(t *testing.T) {
	for line, want := range map[string]string{
		"__complete doc": "doctor\t", "__complete events --fo": "--follow\t", "__complete trace --proto ": "udp\n", "__complete policy set ": "link-cost\n",
	} {
		if out, err := typeLine(t, line); err != nil || !strings.Contains(out, want) {
			t.Errorf("olsdn %s: want %q, got %.200q, %v", line, want, out, err)
		}
	}
}
