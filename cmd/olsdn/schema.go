package main

import (
	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/config"
)

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the JSON Schema of olsdn.yaml",
		Long: `Print the JSON Schema of olsdn.yaml, by which an editor completes keys and marks
mistakes. "olsdn check" finds more, and has the last word.`,
		Example: "  olsdn schema > olsdn.schema.json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			text, err := config.JSONSchema()
			if err == nil {
				_, err = cmd.OutOrStdout().Write(text)
			}
			return err
		},
	}
}
