"""From settings to a run folder: experiments, jobs, executors and scores."""
