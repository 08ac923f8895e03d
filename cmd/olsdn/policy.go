package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/textfile"
)

// maxPolicyFile is well above what an expression may have, so that a long one is refused with its position.
const maxPolicyFile = 1 << 20

// policyCall is what the subcommands of `olsdn policy` share.
type policyCall struct {
	client func() (*rest.Client, error)
	file   string
}

func policyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "policy",
		Short: "Show, switch, try and roll back the policies of a running controller",
		Long: `Show, switch, try and roll back the policies of a running controller.

The policies routing, gateway and priority take a name; "olsdn policy show KIND"
lists them. link-cost, gateway-score and class-rule take an expression. Each
also takes "default".`,
		Example: `  olsdn policy set routing fewest-intersections
  olsdn policy try link-cost 'etx * (radio ? 3 : 1)'
  olsdn policy set class-rule --file calls.expr
  olsdn policy rollback class-rule`,
	}
	p := &policyCall{client: clientFlags(cmd)}
	set := &cobra.Command{Use: "set KIND [VALUE]", Short: "Put a policy in force", Args: cobra.RangeArgs(1, 2), RunE: p.set}
	try := &cobra.Command{Use: "try KIND [VALUE]", Short: "Show which flows a policy would move, and change nothing", Args: cobra.RangeArgs(1, 2), RunE: p.try}
	for _, sub := range []*cobra.Command{set, try} {
		// It has no short form, which would take the expression -flows for a file.
		sub.Flags().StringVar(&p.file, "file", "", "read the value from a `file`")
		sub.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
			return fmt.Errorf("%w\nPut -- before a value that begins with a minus", err)
		})
	}
	cmd.AddCommand(set, try,
		&cobra.Command{Use: "show [KIND]", Short: "Show the policies, or one with its choices and history", Args: cobra.MaximumNArgs(1), RunE: p.show},
		&cobra.Command{Use: "rollback KIND", Short: "Return to the value before the last one set", Args: cobra.ExactArgs(1), RunE: p.rollback},
	)
	return cmd
}

func (p *policyCall) do(cmd *cobra.Command, method, path string, body, answer any) error {
	client, err := p.client()
	if err != nil {
		return err
	}
	return client.Do(cmd.Context(), method, "/v1/policies"+path, body, answer)
}

func checkKind(kind string) error {
	if !slices.Contains(policy.Kinds[:], policy.Kind(kind)) {
		return fmt.Errorf("there is no policy %.40q: use one of %v", kind, policy.Kinds)
	}
	return nil
}

func (p *policyCall) value(args []string) (value string, err error) {
	switch {
	case (p.file == "") == (len(args) == 1):
		return "", errors.New("give either a value or --file")
	case p.file == "":
		value = args[1]
	default:
		if value, err = textfile.Read(p.file, maxPolicyFile); err != nil {
			return "", err
		}
	}
	switch strings.TrimSpace(value) {
	case "":
		return "", errors.New(`the value is empty: to return to the default, say "default"`)
	case "default":
		return "", nil
	}
	return value, nil
}

// send puts the file's name before the position of a fault.
func (p *policyCall) send(cmd *cobra.Command, args []string, method, action string, answer any) error {
	if err := checkKind(args[0]); err != nil {
		return err
	}
	value, err := p.value(args)
	if err != nil {
		return err
	}
	if err = policy.CheckSize(value); err == nil {
		err = p.do(cmd, method, "/"+args[0]+action, policy.Value{Value: &value}, answer)
		if refusal, ok := errors.AsType[*rest.Error](err); !ok || refusal.Code != rest.BadRequest {
			return err
		}
	}
	if hasPosition(err) {
		err = fmt.Errorf("%s:%w", cmp.Or(p.file, args[0]), err)
	}
	return fmt.Errorf("%w\nThe policies are unchanged", err)
}

func hasPosition(err error) bool {
	n, _ := fmt.Sscanf(err.Error(), "%d:%d:", new(int), new(int))
	return n == 2
}

func (p *policyCall) show(cmd *cobra.Command, args []string) error {
	if len(args) == 1 {
		if err := checkKind(args[0]); err != nil {
			return err
		}
	}
	var list policy.List
	if err := p.do(cmd, http.MethodGet, "", nil, &list); err != nil {
		return err
	}
	return printPolicies(cmd.OutOrStdout(), list, args)
}

func (p *policyCall) set(cmd *cobra.Command, args []string) error {
	var list policy.List
	if err := p.send(cmd, args, http.MethodPut, "", &list); err != nil {
		return err
	}
	return printPolicies(cmd.OutOrStdout(), list, args[:1])
}

func (p *policyCall) rollback(cmd *cobra.Command, args []string) error {
	if err := checkKind(args[0]); err != nil {
		return err
	}
	var list policy.List
	if err := p.do(cmd, http.MethodPost, "/"+args[0]+"/rollback", nil, &list); err != nil {
		return err
	}
	return printPolicies(cmd.OutOrStdout(), list, args)
}

func (p *policyCall) try(cmd *cobra.Command, args []string) error {
	var trial policy.Trial
	if err := p.send(cmd, args, http.MethodPost, "/try", &trial); err != nil {
		return err
	}
	if trial.Failure != "" {
		return fmt.Errorf("the %s would fail, and fall back to the default: %s", args[0], trial.Failure)
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	if len(trial.Moves) > 0 {
		fmt.Fprintln(table, "FLOW\tNOW\tTHEN")
	}
	for _, m := range trial.Moves {
		fmt.Fprintf(table, "%v\t%s\t%s\n", m.Flow, m.From, m.To)
	}
	fmt.Fprintf(table, "%d of %d flows would move. Nothing has changed.\n", trial.Moving, trial.Flows)
	if trial.Note != "" {
		fmt.Fprintf(table, "Note: %s.\n", trial.Note)
	}
	return table.Flush()
}

// printPolicies gives a line to each, or with a kind all that is known of that one.
func printPolicies(to io.Writer, list policy.List, kind []string) error {
	table := tabwriter.NewWriter(to, 0, 0, 2, ' ', 0)
	for _, s := range list.Policies {
		if len(kind) > 0 && string(s.Kind) != kind[0] {
			continue
		}
		value := indented(cmp.Or(s.Value, "none"))
		if s.Default {
			value += " (default)"
		}
		fmt.Fprintf(table, "%s\t%s\n", s.Kind, value)
		if s.Failure != "" {
			fmt.Fprintf(table, "  FAILED\t%s; the default is in force\n", s.Failure)
		}
		if s.Note != "" {
			fmt.Fprintf(table, "  note\t%s\n", s.Note)
		}
		if len(kind) > 0 && len(s.Choices) > 0 {
			fmt.Fprintf(table, "  choices\t%s\n", strings.Join(s.Choices, ", "))
		}
		for i := 0; len(kind) > 0 && i < len(s.Previous); i++ {
			fmt.Fprintf(table, "  before\t%s\n", indented(cmp.Or(s.Previous[i], "default")))
		}
	}
	fmt.Fprintf(table, "Confirmed by %d of %d routers.\n", list.Confirmed, list.Agents)
	return table.Flush()
}

// indented keeps an expression's lines in their column, and control characters off the terminal.
func indented(value string) string {
	printable := strings.Map(func(r rune) rune {
		if r != '\n' && unicode.IsControl(r) {
			return ' '
		}
		return r
	}, value)
	return strings.ReplaceAll(printable, "\n", "\n\t")
}
