def act(observations):
    return {agent: [0.0] * (len(seen) // 3) for agent, seen in observations.items()}
