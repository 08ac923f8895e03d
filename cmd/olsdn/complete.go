package main

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/namefile"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/rest"
)

// completionPatience keeps the tab key quick when nothing answers.
const completionPatience = 2 * time.Second

// addCompletions adds the values that cobra cannot know, beside its commands and flags.
func addCompletions(root *cobra.Command) {
	words := func(text string) cobra.CompletionFunc {
		return cobra.FixedCompletions(strings.Fields(text), cobra.ShellCompDirectiveNoFileComp)
	}
	kinds := upTo(1, words(spaced(policy.Kinds[:])))
	arguments := map[string]cobra.CompletionFunc{
		"trace": upTo(2, completeRouters(false)), "routes": upTo(1, completeRouters(false)), "flows": cobra.NoFileCompletions,
		"gateway drain": upTo(1, completeRouters(true)), "gateway undrain": upTo(1, completeRouters(true)),
		"policy set": kinds, "policy try": kinds, "policy show": kinds, "policy rollback": kinds,
	}
	flags := map[string]map[string]cobra.CompletionFunc{
		"trace":    {"proto": words("tcp udp icmp"), "at": completeRouters(false)},
		"flow add": {"proto": words("tcp udp"), "kind": words("voice video data bulk"), "priority": words("realtime high normal low")},
	}
	eachCommand(root, func(cmd *cobra.Command) {
		if complete := arguments[shortPath(cmd)]; complete != nil {
			cmd.ValidArgsFunction = complete
		} else if cmd.Args != nil && cmd.Args(cmd, nil) == nil && cmd.Args(cmd, []string{"file"}) != nil {
			cmd.ValidArgsFunction = cobra.NoFileCompletions
		}
		for name, complete := range flags[shortPath(cmd)] {
			cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, complete))
		}
	})
}

func shortPath(cmd *cobra.Command) string { return strings.TrimPrefix(cmd.CommandPath(), "olsdn ") }

func upTo(n int, complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= n {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

// completeRouters offers addresses and names. A name is a neighbour's text, so only a plain one is offered.
func completeRouters(onlyGateways bool) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(cmd.Context(), completionPatience)
		defer cancel()
		offered := map[string]bool{}
		for _, n := range knownRouters(ctx, cmd) {
			if !onlyGateways {
				offered[n.ID], offered[n.Label] = true, true
			} else if n.Properties.Gateway {
				offered[n.ID] = true
			}
		}
		return slices.DeleteFunc(slices.Sorted(maps.Keys(offered)), func(word string) bool {
			return word == "" || !strings.HasPrefix(word, typed) || strings.Trim(strings.ToLower(word), "abcdefghijklmnopqrstuvwxyz0123456789-_.:") != ""
		}), cobra.ShellCompDirectiveNoFileComp
	}
}

func knownRouters(ctx context.Context, cmd *cobra.Command) []overview.Node {
	var mesh overview.Topology
	if target := cmd.Flag("controller"); target != nil {
		if client, err := rest.NewClient(target.Value.String(), cmd.Flag("identity").Value.String()); err == nil && client.Get(ctx, "/v1/topology", &mesh) == nil {
			return mesh.Nodes
		}
	}
	names := namefile.Names()
	all, _ := inspect.Printer{}.Statuses(ctx, control.Tables{Topology: true}) // with no daemon there is nothing to offer
	for _, s := range all {
		for _, r := range s.Topology {
			mesh.Nodes = append(mesh.Nodes, overview.Node{ID: r.Addr.String(), Label: names[r.Addr]})
		}
	}
	return mesh.Nodes
}
